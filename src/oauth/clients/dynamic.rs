//! Dynamically registered clients (RFC 7591), each of which is sealed into its own `client_id`.
//!
//! Nothing is stored, so strangers can fill nothing, and every replica knows every client. The id
//! holds only what the client said. What it may do is asked of today's `registration`.

use prost::Message;

use super::metadata::{ClientMetadata, fault};
use crate::base::crypto::{ClientSecrets, Purpose, SecretDigest, sha256};
use crate::base::encoding::base64url;
use crate::base::error::{Code, Result};
use crate::base::limits;
use crate::config::{AuthMethod, ClientDescription, Credentials, Registration, Rp};
use crate::runtime::context::Cx;

const PREFIX: &str = "dyn_";

/// What a `client_id` holds. Protobuf keeps it short, and open to new fields.
#[derive(Message)]
struct SealedClient {
    #[prost(string, tag = "1")]
    name: String,
    /// Their digests, end to end.
    #[prost(bytes, tag = "2")]
    redirect_uris: Vec<u8>,
    /// What its secret is made from, if it has one. The seal keeps that from whoever sees the id.
    #[prost(bytes, optional, tag = "3")]
    seed: Option<Vec<u8>>,
    #[prost(string, optional, tag = "4")]
    jwks_uri: Option<String>,
    #[prost(uint32, tag = "5")]
    flags: u32,
}

const REFRESHES: u32 = 1;
const REQUIRES_DPOP: u32 = 1 << 1;
const REQUIRES_PAR: u32 = 1 << 2;
const HAD_INITIAL_TOKEN: u32 = 1 << 3;
const ASSERTS: u32 = 1 << 4;

/// A client that has just registered.
pub struct Registered {
    pub rp: Rp,
    pub method: AuthMethod,
    pub secret: Option<String>,
}

/// Registers a client. The caller has checked its initial access token, if one is needed.
pub fn register(
    cx: &Cx,
    registration: &Registration,
    metadata: &ClientMetadata,
) -> Result<Registered> {
    if metadata.redirect_uris.len() > limits::REDIRECT_URIS {
        return Err(Code::InvalidRedirectUri.with("redirect_uris has more than 20 URIs"));
    }
    for (index, uri) in metadata.redirect_uris.iter().enumerate() {
        let refuse = |why| Code::InvalidRedirectUri.with(format!("redirect_uris[{index}] {why}"));
        registration.redirects.check(uri).map_err(refuse)?;
    }
    // RFC 7591 §2.
    let method = metadata.method.unwrap_or(AuthMethod::SecretBasic);
    let (seed, jwks_uri) = match method {
        AuthMethod::SecretBasic | AuthMethod::SecretPost => (Some(cx.new_id()?.0.to_vec()), None),
        AuthMethod::PrivateKeyJwt => match metadata.keys(registration)? {
            Credentials::KeysAt(remote) => (None, Some(remote.url)),
            _ => return Err(fault("jwks", "cannot be registered; publish the keys at a jwks_uri")),
        },
        AuthMethod::None | AuthMethod::Tls => (None, None),
    };
    let own = metadata.describe(Credentials::None)?;
    let flags = [
        (REFRESHES, own.refreshes),
        (ASSERTS, own.asserts),
        (REQUIRES_DPOP, own.requires_dpop),
        (REQUIRES_PAR, own.requires_par),
        (HAD_INITIAL_TOKEN, registration.initial_access_tokens.is_some()),
    ];
    let wire = SealedClient {
        name: own.name,
        redirect_uris: own.redirect_uris.concat(),
        seed,
        jwks_uri,
        flags: flags.into_iter().filter_map(|(flag, is_set)| is_set.then_some(flag)).sum(),
    };
    let id = PREFIX.to_owned() + &cx.seal(Purpose::ClientId, b"", &wire.encode_to_vec())?;
    let secret = wire.seed.as_deref().map(secret);
    Ok(Registered { rp: wire.into_client(&id, registration)?, method, secret })
}

/// The client that is sealed into `id`. `None` if that is no such id, or its sealing secret is gone.
pub fn open(cx: &Cx, registration: &Registration, id: &str) -> Result<Option<Rp>> {
    let plain = id.strip_prefix(PREFIX).and_then(|sealed| cx.open(Purpose::ClientId, b"", sealed));
    let wire = plain.and_then(|plain| SealedClient::decode(&*plain).ok());
    wire.map(|wire| wire.into_client(id, registration)).transpose()
}

impl SealedClient {
    fn into_client(self, id: &str, registration: &Registration) -> Result<Rp> {
        let has = |flag| self.flags & flag != 0;
        let refuse = |why: &str| Code::InvalidClient.with(format!("this client {why}"));
        // A sealed id cannot be deleted, so tightening the settings has to end it.
        if !registration.is_dynamic {
            return Err(refuse("registered dynamically, which is no longer offered"));
        }
        if registration.initial_access_tokens.is_some() && !has(HAD_INITIAL_TOKEN) {
            return Err(refuse("registered with no initial access token, which is now needed"));
        }
        let credentials = match (&self.seed, &self.jwks_uri) {
            (Some(seed), _) => {
                Credentials::Secrets(ClientSecrets::new(vec![SecretDigest::of(&secret(seed))]))
            }
            (None, Some(uri)) => {
                let remote = registration
                    .reach(uri)
                    .map_err(|why| refuse(&format!("has a jwks_uri that {why}")))?;
                Credentials::KeysAt(Box::new(remote))
            }
            (None, None) => Credentials::None,
        };
        let own = ClientDescription {
            redirect_uris: self.redirect_uris.as_chunks().0.to_vec(),
            credentials,
            refreshes: has(REFRESHES),
            asserts: has(ASSERTS),
            requires_dpop: has(REQUIRES_DPOP),
            requires_par: has(REQUIRES_PAR),
            name: self.name,
        };
        Ok(registration.client(id, None, own))
    }
}

fn secret(seed: &[u8]) -> String {
    base64url(sha256(seed))
}
