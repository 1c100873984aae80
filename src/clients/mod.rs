//! Who is calling: client authentication, and the keys that tokens are bound to.

mod assertion;
mod certificate;
mod dpop;
mod presented;
mod sender;

pub use dpop::Proof;
pub use sender::{Binding, Sender, certificate_thumbprint};

use crate::audit::Details;
use crate::config::{AuthMethod, Credentials, Endpoint, GrantType, Rp};
use crate::context::Cx;
use crate::error::{Code, Error, Result, ensure};
use crate::http::Params;
use presented::{Credential, Presented};

/// A client that has named itself. Any credential that it sent was right, but it may have sent none.
#[derive(Clone, Copy)]
pub struct Caller<'a> {
    pub rp: &'a Rp,
    is_authenticated: bool,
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
    /// A failure is an audit event, at whichever endpoint.
    pub async fn identify(cx: &Cx<'a>, endpoint: Endpoint, params: &Params) -> Result<Self> {
        let (claimed, caller) = match Presented::read(cx, params) {
            Ok(presented) => (Some(presented.rp), Self::verify(cx, endpoint, presented).await),
            Err(error) => (None, Err(error)),
        };
        caller.inspect_err(|error| {
            let grant_type =
                params.get("grant_type").and_then(GrantType::parse).map(GrantType::short_name);
            cx.audit_denial(
                Details { grant_type, ..claimed.map(Details::of).unwrap_or_default() },
                error,
            );
        })
    }

    async fn verify(
        cx: &Cx<'a>,
        endpoint: Endpoint,
        Presented { rp, credential }: Presented<'a, '_>,
    ) -> Result<Self> {
        let method = match (&rp.credentials, credential) {
            (Credentials::Secrets(secrets), Credential::Secret { method, spellings }) => {
                let right =
                    spellings.iter().fold(false, |right, secret| right | secrets.accept(secret));
                ensure(right, Code::InvalidClient, "the client secret is wrong")?;
                method
            }
            (Credentials::Keys(_) | Credentials::KeysAt(_), Credential::Assertion(jws)) => {
                // Boxed, to keep the common case's future small.
                Box::pin(assertion::verify(cx, endpoint, rp, &jws)).await?;
                AuthMethod::PrivateKeyJwt
            }
            (Credentials::Certificate(name), Credential::None) => {
                certificate::verify(cx, name)?;
                AuthMethod::Tls
            }
            (_, Credential::None) if !rp.must_authenticate => AuthMethod::None,
            _ => return Err(wrong_method(rp)),
        };
        let is_authenticated = method != AuthMethod::None;
        if is_authenticated && rp.auth_method.is_some_and(|only| only != method) {
            return Err(wrong_method(rp));
        }
        Ok(Self { rp, is_authenticated })
    }

    pub fn is_authenticated(self) -> bool {
        self.is_authenticated
    }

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

impl Rp {
    pub fn require_grant(&self, grant: GrantType) -> Result<()> {
        if self.grant_types.contains(&grant) {
            return Ok(());
        }
        Err(Code::UnauthorizedClient
            .with(format!("{} is not among this client's grant_types", grant.name())))
    }

    /// The audiences that `params` asks for (RFC 8707).
    pub fn requested_resources(&self, params: &Params) -> Result<Vec<String>> {
        let mut requested: Vec<String> = Vec::new();
        for resource in params.all("resource") {
            let resource = self.resource(resource).ok_or_else(|| {
                Code::InvalidTarget.with("resource is not among this client's resources")
            })?;
            if !requested.iter().any(|earlier| earlier == resource) {
                requested.push(resource.to_owned());
            }
        }
        Ok(requested)
    }
}
