//! Client authentication (RFC 6749 §2.3).

use super::presented::{ClientCredential, Presented};
use super::registry::ClientRegistry;
use super::{assertion, certificate, workload};
use crate::base::encoding::Object;
use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Params;
use crate::config::schema::Named;
use crate::config::{AuthMethod, Credentials, Endpoint, GrantType, Rp};
use crate::runtime::audit::{self, Details};
use crate::runtime::context::Cx;

/// A client that has named itself. Any credential that it sent was right, but it may have sent none.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub rp: &'a Rp,
    is_authenticated: bool,
    /// The claims of its platform's JWT, if that is what it showed.
    pub workload: Option<&'a Object>,
}

/// A client that has proved who it is. Only [`Caller::authenticated`] makes one.
#[derive(Clone, Copy)]
pub struct Authenticated<'a>(&'a Rp);

impl<'a> Authenticated<'a> {
    pub fn rp(self) -> &'a Rp {
        self.0
    }
}

impl<'a> Caller<'a> {
    /// Checks whatever credential the request has. A failure is an audit event, at whichever endpoint.
    pub async fn identify(
        cx: &'a Cx<'a>,
        registry: &ClientRegistry,
        endpoint: Endpoint,
        params: &Params,
    ) -> Result<Self> {
        let mut claimed = None;
        let caller = async {
            let Presented { client_id, credential } = Presented::read(cx, params)?;
            let rp = *claimed.insert(registry.find(cx, &client_id).await?);
            Self::verify(cx, registry, endpoint, rp, credential).await
        };
        caller.await.inspect_err(|error| {
            let grant_type =
                params.get("grant_type").and_then(GrantType::parse).map(GrantType::short_name);
            let details = claimed.map(Details::of).unwrap_or_default();
            audit::denial(cx, Details { grant_type, ..details }, error);
        })
    }

    async fn verify(
        cx: &'a Cx<'a>,
        registry: &ClientRegistry,
        endpoint: Endpoint,
        rp: &'a Rp,
        credential: ClientCredential<'_>,
    ) -> Result<Self> {
        let mut workload = None;
        let method = match (&rp.credentials, credential) {
            (Credentials::Secrets(secrets), ClientCredential::Secret { method, spellings }) => {
                // It tries them all, so that the time taken does not say which was right.
                let right =
                    spellings.iter().fold(false, |right, secret| right | secrets.accept(secret));
                ensure(right, Code::InvalidClient, "the client secret is wrong")?;
                // One that has used both methods has used whichever it is held to.
                method.or(rp.auth_method).unwrap_or(AuthMethod::SecretBasic)
            }
            (Credentials::Keys(_) | Credentials::KeysAt(_), ClientCredential::Assertion(jws)) => {
                // Boxed, to keep the common case's future small.
                Box::pin(assertion::verify(cx, registry.keys_of(rp), endpoint, rp, &jws)).await?;
                AuthMethod::PrivateKeyJwt
            }
            (Credentials::Federated(accepted), ClientCredential::Assertion(jws)) => {
                Box::pin(workload::verify(cx, &registry.issuers, accepted, &jws)).await?;
                workload = Some(cx.workload.get_or_init(|| jws.claims));
                AuthMethod::PrivateKeyJwt
            }
            (Credentials::Certificate(name), ClientCredential::None) => {
                certificate::verify(cx, name)?;
                AuthMethod::Tls
            }
            // The client is only named. Each endpoint decides what else must prove who it is.
            (_, ClientCredential::None) if !rp.must_authenticate => AuthMethod::None,
            _ => return Err(wrong_method(rp)),
        };
        let is_authenticated = method != AuthMethod::None;
        // A client that has registered one method may use no other (OpenID Connect Core §3.1.3.1).
        if is_authenticated && rp.auth_method.is_some_and(|only| only != method) {
            return Err(wrong_method(rp));
        }
        Ok(Self { rp, is_authenticated, workload })
    }

    pub fn is_authenticated(self) -> bool {
        self.is_authenticated
    }

    /// The proof that this client showed a credential, or else `invalid_client`.
    pub fn authenticated(self) -> Result<Authenticated<'a>> {
        match self.rp.credentials {
            _ if self.is_authenticated => Ok(Authenticated(self.rp)),
            Credentials::None => {
                Err(Code::InvalidClient.with("this is only for clients with credentials"))
            }
            _ => Err(wrong_method(self.rp)),
        }
    }

    /// Where no PKCE verifier could stand in for the secret.
    pub fn authenticate_unless_public(self) -> Result<()> {
        if !self.rp.credentials.is_none() {
            self.authenticated()?;
        }
        Ok(())
    }
}

fn wrong_method(rp: &Rp) -> Error {
    if rp.credentials.is_none() {
        return Code::InvalidClient.with("this client has no credentials; send only its client_id");
    }
    let methods = rp.auth_method.as_ref().map_or(rp.credentials.methods(), std::slice::from_ref);
    let names: Vec<_> = methods.iter().map(|method| method.name()).collect();
    Code::InvalidClient.with(format!("this client must authenticate, with {}", names.join(" or ")))
}
