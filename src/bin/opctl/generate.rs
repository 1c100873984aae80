//! New keys and secrets, from the operating system's generator.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use p256::elliptic_curve::Generate;
use rsa::pkcs8::{EncodePrivateKey, LineEnding};

use crate::error::Result;

pub const RSA_BITS: usize = 2048;

/// 256 bits, in characters that no shell, URL or header needs escaped.
pub fn secret() -> Result<String> {
    Ok(URL_SAFE_NO_PAD.encode(random()?))
}

pub fn rsa_key(bits: usize) -> Result<String> {
    pem(&rsa::PrivateKey::new(&mut getrandom::SysRng, bits)?)
}

pub fn ec_key() -> Result<String> {
    pem(&p256::SecretKey::try_generate()?)
}

pub fn ed25519_key() -> Result<String> {
    let pair = ed25519_compact::KeyPair::try_from_seed(random()?.into())?;
    Ok(pair.sk.to_pem())
}

/// PEM as the value of a variable. The filter takes off the base64.
pub fn one_line(pem: &str) -> String {
    STANDARD.encode(pem)
}

fn pem(key: &impl EncodePrivateKey) -> Result<String> {
    Ok(key.to_pkcs8_pem(LineEnding::LF)?.to_string())
}

fn random() -> Result<[u8; 32]> {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes)?;
    Ok(bytes)
}
