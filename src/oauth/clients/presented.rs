//! Reading a client's name and credential out of a request (RFC 6749 §2.3, RFC 7521 §4.2).

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use crate::base::codec::Members;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::{Params, form_decode};
use crate::base::jose::Jws;
use crate::config::{AuthMethod, Rp};
use crate::runtime::context::Cx;

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// Who a request says it is from, and the credential that it offers. Neither is checked yet.
pub struct Presented<'a, 'p> {
    pub rp: &'a Rp,
    pub credential: Credential<'p>,
}

/// One of the ways in which a client authenticates (RFC 6749 §2.3).
pub enum Credential<'p> {
    None,
    Secret { method: AuthMethod, spellings: Vec<Vec<u8>> },
    Assertion(Box<Jws<'p>>),
}

impl<'a, 'p> Presented<'a, 'p> {
    pub fn read(cx: &Cx<'a>, params: &'p Params) -> Result<Self> {
        let (client_id, secret) = (params.get("client_id"), params.get("client_secret"));
        let presented = match (cx.request.authorization("Basic")?, secret, assertion(params)?) {
            (Some(basic), None, None) => Self::from_basic(cx, basic)?,
            (Some(basic), Some(secret), None) => Self::from_basic(cx, basic)?.repeating(secret)?,
            (None, Some(secret), None) => {
                let (method, spellings) = (AuthMethod::SecretPost, vec![secret.into()]);
                Self::of(cx, client_id, Credential::Secret { method, spellings })?
            }
            (None, None, Some(jws)) => {
                let named = client_id.or(jws.claims.text("sub")).map(str::to_owned);
                Self::of(cx, named.as_deref(), Credential::Assertion(jws))?
            }
            (None, None, None) => Self::of(cx, client_id, Credential::None)?,
            _ => return Err(several_methods()),
        };
        ensure(
            client_id.is_none_or(|id| id == presented.rp.id),
            Code::InvalidClient,
            "client_id differs from the client in the Authorization header",
        )?;
        Ok(presented)
    }

    /// Some libraries send the secret in the body as well as in Basic. That is still one credential.
    fn repeating(self, secret: &str) -> Result<Self> {
        let is_repeat = matches!(&self.credential, Credential::Secret { spellings, .. }
            if spellings.iter().any(|sent| sent == secret.as_bytes()));
        if !is_repeat {
            return Err(several_methods());
        }
        // It has used both methods, and so whichever it is held to.
        let method = self.rp.auth_method.unwrap_or(AuthMethod::SecretBasic);
        let credential = Credential::Secret { method, spellings: vec![secret.into()] };
        Ok(Self { credential, ..self })
    }

    fn of(cx: &Cx<'a>, client_id: Option<&str>, credential: Credential<'p>) -> Result<Self> {
        let unnamed = || {
            Code::InvalidClient.with("client authentication, or at least client_id, is required")
        };
        let rp = cx.config.rp(client_id.ok_or_else(unnamed)?);
        let rp = rp.ok_or_else(|| Code::InvalidClient.with("no client has this client_id"))?;
        Ok(Self { rp, credential })
    }

    fn from_basic(cx: &Cx<'a>, encoded: &str) -> Result<Self> {
        let decoded = STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')).unwrap_or_default();
        let mut parts = decoded.splitn(2, |&byte| byte == b':');
        let (Some(id), Some(secret)) = (parts.next(), parts.next()) else {
            return Err(Code::InvalidClient
                .with("Basic credentials must be base64 of client_id:client_secret"));
        };
        let ids = spellings(id);
        let mut ids = ids.iter().filter_map(|id| str::from_utf8(id).ok());
        let id = ids.find(|id| cx.config.rp(id).is_some()).unwrap_or_default();
        let credential = match secret {
            // Some libraries name a public client this way.
            [] => Credential::None,
            _ => {
                Credential::Secret { method: AuthMethod::SecretBasic, spellings: spellings(secret) }
            }
        };
        Self::of(cx, Some(id), credential)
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
        (Some(JWT_BEARER), Some(jwt)) => match Jws::parse(jwt) {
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
