//! `federated_credentials`: a client shows the JWT that its platform gave it (RFC 7523 §2.2).
//!
//! Such a JWT is a file that is replaced now and then, so it may be used until it expires.

use crate::base::error::CheckError::{Failed, Refused};
use crate::base::error::{Code, Result};
use crate::base::jose::Jws;
use crate::config::{FederatedCredential, unmet_claims};
use crate::oauth::issuers::{Candidate, Issuers, explain};
use crate::runtime::context::Cx;

/// Besides a plain JWT: SPIFFE's other spelling, and the type that RFC 7523's successor gives.
const TYPES: [&str; 2] = ["jose", "client-authentication+jwt"];

/// Fails unless `jws` meets one of `credentials`. Only the log is told what did not match, since
/// anyone can ask.
pub async fn verify(
    cx: &Cx<'_>,
    issuers: &Issuers,
    credentials: &[FederatedCredential],
    jws: &Jws<'_>,
) -> Result<()> {
    let (mut reasons, mut met) = (Vec::new(), Vec::new());
    for (index, one) in
        credentials.iter().enumerate().filter(|(_, one)| one.issuer.is_named_in(&jws.claims))
    {
        match unmet_claims(&one.required_claims, &jws.claims).next() {
            Some(name) => {
                let value = jws.claims.get(name).map_or("missing".to_owned(), ToString::to_string);
                let why = format!("its {name} is {value:.200}, which is not as required");
                reasons.push(format!("federated_credentials[{index}]: {why}"));
            }
            None => met.push((index, one, [one.audience.as_deref().unwrap_or(cx.issuer())])),
        }
    }
    let other_audiences = ", or be set as the entry's audience";
    let candidates = Vec::from_iter(met.iter().map(|(_, one, audiences)| Candidate {
        issuer: &one.issuer,
        audiences,
        other_audiences,
    }));
    let refusals = match issuers.verify(cx, &candidates, jws, &TYPES).await {
        Ok(_) => return Ok(()),
        Err(Refused(refusals)) => refusals,
        Err(Failed(error)) => return Err(error),
    };
    for ((index, ..), why) in met.iter().zip(refusals) {
        reasons.push(format!("federated_credentials[{index}]: {why}"));
    }
    if reasons.is_empty() {
        reasons.push("no entry of federated_credentials has its issuer".to_owned());
    }
    Err(Code::InvalidClient
        .with("client_assertion meets none of this client's federated credentials; the provider's log says why")
        .caused_by(explain(jws, reasons.join("; "))))
}
