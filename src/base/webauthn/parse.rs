//! What an authenticator sends: its data (§6.1), a public key in COSE (RFC 9052 §7), and the
//! attestation object around them (§6.5.4).

use ciborium::Value;

use super::error::CeremonyError;
use crate::base::jose::PublicKey;

/// An attestation object is two maps deep, and its certificates three.
const CBOR_DEPTH: usize = 8;
/// §7.1, on the credential's id.
const MAX_ID: usize = 1023;

/// The bits of the flags byte.
pub mod flag {
    pub const USER_PRESENT: u8 = 1;
    pub const USER_VERIFIED: u8 = 1 << 2;
    pub const BACKUP_ELIGIBLE: u8 = 1 << 3;
    pub const BACKED_UP: u8 = 1 << 4;
    pub const HAS_CREDENTIAL: u8 = 1 << 6;
    pub const HAS_EXTENSIONS: u8 = 1 << 7;
}

pub struct AuthenticatorData<'a> {
    pub rp_id_hash: &'a [u8; 32],
    flags: u8,
    pub counter: u32,
    /// The id and the key of a credential that has just been made.
    pub credential: Option<(&'a [u8], PublicKey)>,
}

/// The outer layer of a registration.
pub struct Attestation {
    pub format: String,
    pub statement: Value,
    pub data: Vec<u8>,
}

impl<'a> AuthenticatorData<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, CeremonyError> {
        let (rp_id_hash, rest) = bytes.split_first_chunk().ok_or(CeremonyError::MalformedData)?;
        let (&flags, rest) = rest.split_first().ok_or(CeremonyError::MalformedData)?;
        let (counter, mut rest) = rest.split_first_chunk().ok_or(CeremonyError::MalformedData)?;
        let mut data =
            Self { rp_id_hash, flags, counter: u32::from_be_bytes(*counter), credential: None };
        if data.has(flag::HAS_CREDENTIAL) {
            let id;
            (id, rest) = split_id(rest).ok_or(CeremonyError::MalformedData)?;
            data.credential = Some((id, public_key(&take_map(&mut rest)?)?));
        }
        if data.has(flag::HAS_EXTENSIONS) {
            take_map(&mut rest)?;
        }
        if rest.is_empty() { Ok(data) } else { Err(CeremonyError::MalformedData) }
    }

    pub fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }
}

impl Attestation {
    pub fn parse(mut bytes: &[u8]) -> Result<Self, CeremonyError> {
        let map = take_map(&mut bytes)?;
        let read = || {
            Some(Self {
                format: member(&map, "fmt")?.as_text()?.to_owned(),
                statement: member(&map, "attStmt").filter(|statement| statement.is_map())?.clone(),
                data: member(&map, "authData")?.as_bytes()?.clone(),
            })
        };
        read().filter(|_| bytes.is_empty()).ok_or(CeremonyError::MalformedAttestation)
    }
}

/// The member `label` of a map, unless it is there twice.
pub fn member(map: &Value, label: impl Into<Value>) -> Option<&Value> {
    let label = label.into();
    let mut found = map.as_map()?.iter().filter(|(own, _)| *own == label);
    found.next().filter(|_| found.next().is_none()).map(|(_, value)| value)
}

/// The COSE number of the one algorithm that is taken for each type of key.
pub fn algorithm(key: &PublicKey) -> i32 {
    match key {
        PublicKey::P256(_) => -7,
        PublicKey::Ed25519(_) => -8,
        PublicKey::Rsa { .. } => -257,
    }
}

/// Past the model's AAGUID, gives the credential's id and what follows it.
fn split_id(attested: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = attested.get(16..)?.split_first_chunk()?;
    let length = usize::from(u16::from_be_bytes(*length));
    rest.split_at_checked(length).filter(|_| (1..=MAX_ID).contains(&length))
}

/// Takes one CBOR map off the front of `bytes`.
fn take_map(bytes: &mut &[u8]) -> Result<Value, CeremonyError> {
    let value = ciborium::de::from_reader_with_recursion_limit(bytes, CBOR_DEPTH);
    value.ok().filter(Value::is_map).ok_or(CeremonyError::MalformedData)
}

fn public_key(cose: &Value) -> Result<PublicKey, CeremonyError> {
    let number = |label: i32| member(cose, label)?.as_integer().and_then(|n| i32::try_from(n).ok());
    let bytes = |label: i32| {
        member(cose, label).and_then(Value::as_bytes).ok_or(CeremonyError::UnsupportedKey)
    };
    // The key's type, and its curve.
    let key = match (number(1), number(-1)) {
        (Some(1), Some(6)) => PublicKey::ed25519(bytes(-2)?),
        (Some(2), Some(1)) => PublicKey::p256(bytes(-2)?, bytes(-3)?),
        (Some(3), _) => PublicKey::rsa(bytes(-1)?, bytes(-2)?),
        _ => return Err(CeremonyError::UnsupportedKey),
    }?;
    // A key is kept with no algorithm, so it must be the one that its type implies.
    if number(3) == Some(algorithm(&key)) { Ok(key) } else { Err(CeremonyError::UnsupportedKey) }
}
