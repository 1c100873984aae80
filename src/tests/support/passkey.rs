//! An authenticator in software, with one of the RFCs' example keys.

use ciborium::{Value as Cbor, cbor};
use serde_json::{Value, json};

use super::keys;
use crate::base::crypto::sha256;
use crate::base::encoding::{Members, base64url, from_base64url, to_json};
use crate::base::jose::PublicKey;
use crate::base::webauthn::Ceremony;

/// The user was present, and was verified.
pub const VERIFIED: u8 = 0b101;
const HAS_CREDENTIAL: u8 = 1 << 6;

#[derive(Clone, Copy)]
pub struct SoftPasskey {
    pub key: &'static str,
    pub flags: u8,
    pub counter: u32,
}

impl SoftPasskey {
    pub const ID: &[u8] = b"the only passkey";

    pub fn new(key: &'static str) -> Self {
        Self { key, flags: VERIFIED, counter: 0 }
    }

    pub fn client_data(ceremony: &Ceremony, kind: &str) -> Vec<u8> {
        to_json(
            &json!({"type": kind, "challenge": base64url(ceremony.challenge), "origin": ceremony.origin}),
        )
    }

    pub fn authenticator_data(self, ceremony: &Ceremony) -> Vec<u8> {
        [&sha256(ceremony.rp_id)[..], &[self.flags], &self.counter.to_be_bytes()].concat()
    }

    pub fn attestation(self, ceremony: &Ceremony) -> Vec<u8> {
        let head = Self { flags: self.flags | HAS_CREDENTIAL, ..self }.authenticator_data(ceremony);
        let length = u16::try_from(Self::ID.len()).unwrap().to_be_bytes();
        let data = [&head[..], &[0; 16], &length, Self::ID, &encode(&self.cose())].concat();
        encode(&cbor!({"fmt" => "none", "attStmt" => {}, "authData" => Cbor::Bytes(data)}).unwrap())
    }

    pub fn sign(self, authenticator_data: &[u8], client_data: &[u8]) -> Vec<u8> {
        let key = keys::key(self.key);
        let message = [authenticator_data, &sha256(client_data)].concat();
        let raw = key.private.sign(key.public.default_alg(), &message).unwrap();
        match key.public {
            PublicKey::P256(_) => {
                p256::ecdsa::Signature::from_slice(&raw).unwrap().to_der().as_bytes().to_vec()
            }
            _ => raw,
        }
    }

    /// What the page's script would post as `credential`, for the options on `page`.
    pub fn answer(self, page: &str, subject: &str) -> String {
        let options = page.split("data-options=\"").nth(1).unwrap().split('"').next().unwrap();
        let options: Value = serde_json::from_str(&options.replace("&#34;", "\"")).unwrap();
        let challenge = &from_base64url(options["challenge"].as_str().unwrap()).unwrap();
        let ceremony = &Ceremony {
            rp_id: "id.example.com",
            origin: "https://id.example.com".to_owned(),
            challenge,
        };
        let kind = if options["user"].is_null() { "webauthn.get" } else { "webauthn.create" };
        let (client_data, data) =
            (Self::client_data(ceremony, kind), self.authenticator_data(ceremony));
        let answer = json!({
            "id": base64url(Self::ID),
            "attestationObject": base64url(self.attestation(ceremony)),
            "signature": base64url(self.sign(&data, &client_data)),
            "clientDataJSON": base64url(client_data),
            "authenticatorData": base64url(data),
            "userHandle": base64url(subject),
        });
        answer.to_string()
    }

    fn cose(self) -> Cbor {
        let public = keys::key(self.key).public;
        let jwk = public.to_jwk();
        let part = |name| Cbor::Bytes(from_base64url(jwk.text(name).unwrap()).unwrap());
        let cose = match public {
            PublicKey::Ed25519(_) => cbor!({1 => 1, 3 => -8, -1 => 6, -2 => part("x")}),
            PublicKey::P256(_) => {
                cbor!({1 => 2, 3 => -7, -1 => 1, -2 => part("x"), -3 => part("y")})
            }
            PublicKey::Rsa { .. } => cbor!({1 => 3, 3 => -257, -1 => part("n"), -2 => part("e")}),
        };
        cose.unwrap()
    }
}

fn encode(value: &Cbor) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}
