//! Reading a client's name and credential out of a request (RFC 6749 §2.3, RFC 7521 §4.2).

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::base::encoding::Members;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Params, form_decode};
use crate::base::jose::Jws;
use crate::config::AuthMethod;
use crate::runtime::context::Cx;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const JWT_SPIFFE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-spiffe";

/// Who a request says it is from, and the credential that it offers. Neither is checked yet.
pub struct Presented<'p> {
    pub client_id: Cow<'p, str>,
    pub credential: ClientCredential<'p>,
}

/// One of the ways in which a client authenticates (RFC 6749 §2.3).
pub enum ClientCredential<'p> {
    None,
    /// `method` is `None` if the secret came both ways.
    Secret {
        method: Option<AuthMethod>,
        spellings: Vec<Vec<u8>>,
    },
    Assertion(Box<Jws<'p>>),
}

impl<'p> Presented<'p> {
    pub fn read(cx: &Cx, params: &'p Params) -> Result<Self> {
        let (client_id, secret) = (params.get("client_id"), params.get("client_secret"));
        let named = client_id.map(Cow::Borrowed);
        let presented = match (cx.request.authorization("Basic")?, secret, assertion(params)?) {
            (Some(basic), None, None) => Self::from_basic(cx, basic)?,
            (Some(basic), Some(secret), None) => Self::from_basic(cx, basic)?.repeating(secret)?,
            (None, Some(secret), None) => {
                let (method, spellings) = (Some(AuthMethod::SecretPost), vec![secret.into()]);
                Self::of(named, ClientCredential::Secret { method, spellings })?
            }
            (None, None, Some(jws)) => {
                let named = named.or_else(|| Some(jws.claims.text("sub")?.to_owned().into()));
                Self::of(named, ClientCredential::Assertion(jws))?
            }
            (None, None, None) => Self::of(named, ClientCredential::None)?,
            // It would be unclear which credential had been checked (RFC 6749 §2.3).
            _ => return Err(several_methods()),
        };
        // Or one client's secret would vouch for a request that names another.
        ensure(
            client_id.is_none_or(|id| id == presented.client_id),
            Code::InvalidClient,
            "client_id differs from the client in the Authorization header",
        )?;
        Ok(presented)
    }

    /// Some libraries send the secret in the body as well as in Basic. That is still one credential.
    fn repeating(self, secret: &str) -> Result<Self> {
        let is_repeat = matches!(&self.credential, ClientCredential::Secret { spellings, .. }
            if spellings.iter().any(|sent| sent == secret.as_bytes()));
        if !is_repeat {
            return Err(several_methods());
        }
        let credential = ClientCredential::Secret { method: None, spellings: vec![secret.into()] };
        Ok(Self { credential, ..self })
    }

    fn of(client_id: Option<Cow<'p, str>>, credential: ClientCredential<'p>) -> Result<Self> {
        let unnamed = || {
            Code::InvalidClient.with("client authentication, or at least client_id, is required")
        };
        Ok(Self { client_id: client_id.ok_or_else(unnamed)?, credential })
    }

    fn from_basic(cx: &Cx, encoded: &str) -> Result<Self> {
        let decoded = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).unwrap_or_default();
        let mut parts = decoded.splitn(2, |&byte| byte == b':');
        let (Some(id), Some(secret)) = (parts.next(), parts.next()) else {
            return Err(Code::InvalidClient
                .with("Basic credentials must be base64 of client_id:client_secret"));
        };
        // The spelling that is a listed client's, or else the first.
        let ids = spellings(id).into_iter().filter_map(|id| String::from_utf8(id).ok());
        let client_id = ids.min_by_key(|id| cx.config.rp(id).is_none()).unwrap_or_default().into();
        let credential = match secret {
            // Some libraries name a public client this way.
            [] => ClientCredential::None,
            _ => ClientCredential::Secret {
                method: Some(AuthMethod::SecretBasic),
                spellings: spellings(secret),
            },
        };
        Ok(Self { client_id, credential })
    }
}

fn several_methods() -> Error {
    Code::InvalidRequest.with("use one method of client authentication, not several")
}

/// RFC 6749 form-encodes what goes into Basic; curl and many libraries don't.
fn spellings(sent: &[u8]) -> Vec<Vec<u8>> {
    let decoded = form_decode(sent);
    if decoded == sent { vec![decoded] } else { vec![decoded, sent.to_vec()] }
}

fn assertion(params: &Params) -> Result<Option<Box<Jws<'_>>>> {
    match (params.get("client_assertion_type"), params.get("client_assertion")) {
        (None, None) => Ok(None),
        (Some(JWT_BEARER | JWT_SPIFFE), Some(jwt)) => match Jws::parse(jwt) {
            Ok(jws) => Ok(Some(Box::new(jws))),
            Err(why) => {
                Err(Code::InvalidClient.with(format!("client_assertion is refused: {why}")))
            }
        },
        (Some(_), Some(_)) => {
            Err(Code::InvalidClient.with(format!("client_assertion_type must be {JWT_BEARER}")))
        }
        _ => {
            Err(Code::InvalidRequest.with("client_assertion and client_assertion_type go together"))
        }
    }
}
