//! An access token at a resource (RFC 6750, RFC 9449 §7): at userinfo, and at a guard.

use crate::base::error::{Code, Error, Result, ensure};
use crate::base::http::Response;
use crate::base::jose::Alg;
use crate::oauth::clients::{Binding, DpopProof, ProofTarget, thumbprint_on_any_name};
use crate::runtime::context::Cx;
use crate::runtime::store::QuotaOwner;

/// Each with whether it comes with a proof.
const SCHEMES: [(&str, bool); 2] = [("bearer", false), ("dpop", true)];

/// An access token as a request presents it. Nothing of it has been checked.
#[derive(Clone, Copy)]
pub struct Bearer<'a> {
    pub text: &'a str,
    /// Whether its scheme is `DPoP`.
    pub with_proof: bool,
}

impl<'a> Bearer<'a> {
    /// From the `Authorization` header. Never from the query, which ends up in logs.
    ///
    /// `None` means that no server would find a token there, so a guard can pass the header on.
    pub fn read(cx: &Cx<'a>) -> Result<Option<Self>> {
        let Some(header) = cx.request.authorization_header()? else { return Ok(None) };
        for (scheme, with_proof) in SCHEMES {
            if let Some(text) = cx.request.authorization(scheme)? {
                return Ok(Some(Self { text, with_proof }));
            }
        }
        ensure(
            !SCHEMES.iter().any(|(scheme, _)| may_be_read_as(scheme, header)),
            Code::InvalidToken,
            "the Authorization header must be Bearer or DPoP, a space, and the access token",
        )?;
        Ok(None)
    }

    /// One error for every token that is not valid.
    pub fn unknown() -> Error {
        Code::InvalidToken.with("the access token is unknown, expired or revoked")
    }

    /// Fails unless the request shows the keys that the token is bound to. It uses up a DPoP proof.
    pub async fn check_binding<'t>(
        self,
        cx: &Cx<'_>,
        binding: &Binding,
        target: impl FnOnce() -> ProofTarget<'t>,
        owner: impl FnOnce() -> QuotaOwner,
    ) -> Result<()> {
        // A stolen token must be of no use without the certificate's key (RFC 8705 §3).
        ensure(
            binding.x5t.is_none() || binding.x5t == thumbprint_on_any_name(cx),
            Code::InvalidToken,
            "the access token is bound to a TLS client certificate that this connection does not have",
        )?;
        match (&binding.jkt, self.with_proof) {
            (None, false) => Ok(()),
            (None, true) => {
                Err(Code::InvalidToken
                    .with("the access token is not DPoP-bound; send it as Bearer"))
            }
            // Or a thief would just leave the proof out (RFC 9449 §7.2).
            (Some(_), false) => Err(Code::InvalidToken
                .with("the access token is DPoP-bound; send it as DPoP, with a proof")),
            (Some(jkt), true) => {
                let proof = DpopProof::read(cx, target, Some(self.text))?;
                let proof =
                    proof.ok_or_else(|| Code::InvalidDpopProof.with("a DPoP proof is required"))?;
                // Anyone can make a good proof, with a key of their own (RFC 9449 §7.1).
                ensure(
                    proof.jkt == *jkt,
                    Code::InvalidToken,
                    "the access token is bound to another DPoP key",
                )?;
                Box::pin(proof.spend(cx, owner())).await
            }
        }
    }
}

/// Whether a lax server could find a token of `scheme` in a `header` that has none by the grammar.
/// Some test only how it starts. Some search it for the scheme and a space of any kind, and Envoy
/// joins two `Authorization` headers into one.
fn may_be_read_as(scheme: &str, header: &str) -> bool {
    let header = header.trim_start_matches(|c: char| !c.is_ascii_alphanumeric());
    let header = header.to_ascii_lowercase();
    // The letters alone can turn up in another scheme's base64.
    let starts_with_space = |rest: &str| rest.starts_with(|c: char| !c.is_ascii_graphic());
    header.starts_with(scheme) || header.split(scheme).skip(1).any(starts_with_space)
}

/// What a resource says of itself in `WWW-Authenticate` (RFC 6750 §3).
pub struct Realm<'a> {
    pub name: &'a str,
    /// The scopes to ask for, if they are worth naming.
    pub scope: Option<&'a str>,
    /// The URL of its metadata (RFC 9728 §5.1).
    pub metadata: Option<String>,
    /// The `acr` to ask for, if a second factor is needed (RFC 9470 §3).
    pub acr: Option<&'a str>,
}

impl Realm<'_> {
    /// For a request with no token, which is told no error code (RFC 6750 §3.1).
    pub fn invitation(&self) -> String {
        format!("Bearer realm=\"{}\"{}, {}", self.name, self.details(), dpop())
    }

    /// An error as JSON, with a challenge if it is about the token.
    pub fn refusal(&self, cx: &Cx, error: Error) -> Response {
        let error = match error.code {
            Code::InvalidDpopProof => error.with_status(401),
            Code::InvalidRequest
            | Code::InvalidToken
            | Code::InsufficientScope
            | Code::InsufficientUserAuthentication => error,
            _ => return Response::json_error(error),
        };
        let scheme = match cx.request.authorization("DPoP") {
            Ok(Some(_)) => dpop(),
            _ => format!("Bearer realm=\"{}\"", self.name),
        };
        let challenge = format!(
            "{scheme}, error=\"{}\", error_description=\"{}\"{}",
            error.code.name(),
            error.description(),
            self.details(),
        );
        Response::json_error(error).header("www-authenticate", challenge)
    }

    fn details(&self) -> String {
        let known = [
            ("scope", self.scope),
            ("acr_values", self.acr),
            ("resource_metadata", self.metadata.as_deref()),
        ];
        known
            .iter()
            .filter_map(|(name, value)| Some(format!(", {name}=\"{}\"", (*value)?)))
            .collect()
    }
}

fn dpop() -> String {
    format!("DPoP algs=\"{}\"", Alg::NAMES.join(" "))
}
