//! `opctl keygen`

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use envoy_oidc_provider::tooling::public_jwk;

use crate::error::Result;
use crate::files::{self, Access};
use crate::generate;

/// Make a signing key, as PKCS#8 PEM, or a secret
#[derive(clap::Args)]
pub struct Keygen {
    #[arg(value_enum, value_name = "KIND", default_value_t = Product::Rsa)]
    product: Product,
    /// The size of an RSA key (default: 2048)
    #[arg(long, value_parser = rsa_sizes())]
    bits: Option<usize>,
    /// Wrap the key in base64, for an environment variable
    #[arg(long)]
    one_line: bool,
    /// Write to this new file, which only you can read
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Product {
    /// For RS256, which ID tokens use
    Rsa,
    /// P-256, for ES256, which access tokens use
    Ec,
    /// For EdDSA
    Ed25519,
    /// A sealing secret, a client secret or a pipe's token
    Secret,
}

impl Keygen {
    pub fn run(&self) -> Result {
        if self.bits.is_some() && self.product != Product::Rsa {
            return Err("--bits is for RSA keys only".into());
        }
        let pem = match self.product {
            Product::Rsa => generate::rsa_key(self.bits.unwrap_or(generate::RSA_BITS))?,
            Product::Ec => generate::ec_key()?,
            Product::Ed25519 => generate::ed25519_key()?,
            Product::Secret => return self.write(&generate::secret()?),
        };
        if self.one_line {
            self.write(&generate::one_line(&pem))?;
        } else {
            self.write(pem.trim_end())?;
        }
        eprintln!("Public key: {}", public_jwk(&pem)?);
        Ok(())
    }

    fn write(&self, text: &str) -> Result {
        match &self.out {
            Some(path) => files::create(path, format!("{text}\n").as_bytes(), Access::Owner),
            None => files::print(text),
        }
    }
}

fn rsa_sizes() -> impl TypedValueParser<Value = usize> {
    PossibleValuesParser::new(["2048", "3072", "4096"]).try_map(|bits| bits.parse::<usize>())
}
