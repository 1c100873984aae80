//! The compact JWS form (RFC 7515 §7.1).

use super::{Alg, PublicKey};
use crate::codec::{Members, Object, from_base64url, json_object};

/// A JWT that has been taken apart, and **not** verified.
pub struct Jws<'a> {
    pub alg: Alg,
    pub header: Object,
    pub claims: Object,
    pub(super) compact: &'a str,
    signed: &'a str,
    signature: Vec<u8>,
}

impl<'a> Jws<'a> {
    pub fn parse(compact: &'a str) -> Result<Self, &'static str> {
        const MALFORMED: &str = "it is not a signed JWT";
        let object = |part| json_object(&from_base64url(part)?).ok();
        let (signed, signature) = compact.rsplit_once('.').ok_or(MALFORMED)?;
        let (header, claims) = signed.split_once('.').ok_or(MALFORMED)?;
        let header = object(header).ok_or(MALFORMED)?;
        if header.contains_key("crit") {
            return Err("it has a crit header, and no extension is supported");
        }
        let alg = header.text("alg").and_then(Alg::parse);
        Ok(Self {
            alg: alg.ok_or("its alg must be RS256, RS384, RS512, PS256, ES256 or EdDSA")?,
            header,
            claims: object(claims).ok_or(MALFORMED)?,
            compact,
            signed,
            signature: from_base64url(signature).ok_or(MALFORMED)?,
        })
    }

    pub fn kid(&self) -> Option<&str> {
        self.header.text("kid")
    }

    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        key.verifies(self.alg, self.signed.as_bytes(), &self.signature)
    }
}
