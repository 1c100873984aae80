//! `opctl revoke-user`. The credential is never an argument, which `ps` and the shell's history show.

use std::path::PathBuf;
use std::time::Duration;

use envoy_oidc_provider::tooling;
use serde_json::Value;
use ureq::tls::{RootCerts, TlsConfig};
use ureq::{Agent, Body, http};

use crate::error::Result;
use crate::{files, secret_input};

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// End all of a user's sessions, codes and tokens, at a running provider
#[derive(clap::Args)]
pub struct RevokeUser {
    /// The provider's issuer URL
    issuer: String,
    /// The user, as the audit log's `subject` names them
    subject: String,
    /// A client with allow_user_revocation. Its secret is read from standard input
    #[arg(long, value_name = "ID")]
    client_id: String,
    /// In place of a secret, a file with a JWT: a client assertion, or a workload's token
    #[arg(long, value_name = "FILE")]
    assertion_file: Option<PathBuf>,
}

impl RevokeUser {
    pub fn run(self) -> Result {
        let agent = agent();
        let discovery =
            format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/'));
        let metadata = read(&discovery, agent.get(safe(&discovery)?).call())?;
        let endpoint = metadata.get("user_revocation_endpoint").and_then(Value::as_str);
        let endpoint =
            endpoint.ok_or("no application of this provider has allow_user_revocation")?;

        let mut request = agent.post(safe(endpoint)?);
        let mut form =
            vec![("subject", self.subject.clone()), ("client_id", self.client_id.clone())];
        match &self.assertion_file {
            Some(file) => form.extend([
                ("client_assertion_type", ASSERTION_TYPE.to_owned()),
                ("client_assertion", files::read_text(file)?.trim().to_owned()),
            ]),
            None => {
                // Both ways, so that it suits whichever method the client is held to.
                let secret = secret_input::read()?;
                request = request
                    .header("authorization", tooling::basic_credentials(&self.client_id, &secret));
                form.push(("client_secret", secret));
            }
        }
        let answer = read(endpoint, request.send_form(form))?;
        let sessions = answer
            .get("sessions")
            .and_then(Value::as_u64)
            .ok_or("the answer is not a provider's")?;
        if sessions == 0 {
            eprintln!(
                "warning: no live session had this subject; check its spelling and its prefix"
            );
        }
        files::print(format_args!("{} is cut off. Live sessions ended: {sessions}", self.subject))
    }
}

/// It trusts the system's certificate authorities, and follows no redirect.
fn agent() -> Agent {
    let tls = TlsConfig::builder().root_certs(RootCerts::PlatformVerifier).build();
    let config =
        Agent::config_builder().tls_config(tls).max_redirects(0).http_status_as_error(false);
    config.timeout_global(Some(Duration::from_secs(60))).build().into()
}

fn safe(url: &str) -> Result<&str> {
    tooling::safe_url(url).map_err(|why| format!("{url:?} {why}"))?;
    Ok(url)
}

/// The JSON of a 200, or else what went wrong.
fn read(url: &str, response: Result<http::Response<Body>, ureq::Error>) -> Result<Value> {
    let failed = |why: &dyn std::fmt::Display| format!("{url}: {why}");
    let mut response = response.map_err(|error| failed(&error))?;
    let text = response.body_mut().read_to_string().map_err(|error| failed(&error))?;
    let json: Value = serde_json::from_str(&text).unwrap_or_default();
    match (response.status().as_u16(), json.get("error").zip(json.get("error_description"))) {
        (200, _) if json.is_object() => Ok(json),
        (_, Some((error, description))) => {
            Err(failed(&format_args!("{error}: {description}")).into())
        }
        (status, None) => {
            Err(failed(&format_args!("status {status}, and no provider's answer")).into())
        }
    }
}
