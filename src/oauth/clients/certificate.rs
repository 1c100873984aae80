//! `tls_client_auth` (RFC 8705 §2.1).
//!
//! Envoy tells a filter what a certificate says, but not reliably whether it was validated: its flag
//! for that is false on every resumed TLS session. Validation is the listener's job.

use crate::base::encoding::{base64url, from_hex};
use crate::base::error::{Code, Result, ensure};
use crate::config::CertificateName;
use crate::runtime::context::Cx;

const DIGEST: &str = "sha256_peer_certificate_digest";

/// Fails unless the connection's certificate has the `registered` name.
pub fn verify(cx: &Cx, registered: &CertificateName) -> Result<()> {
    ensure(
        certificate_thumbprint(cx).is_some(),
        Code::InvalidClient,
        "this client must authenticate with a TLS client certificate, on a connection to one of \
         the provider's own names",
    )?;
    let (property, what, expected) = match registered {
        CertificateName::Uri(uri) => ("uri_san_peer_certificate", "first URI name", uri),
        CertificateName::Dns(name) => ("dns_san_peer_certificate", "first DNS name", name),
        CertificateName::Subject(name) => ("subject_peer_certificate", "subject", name),
    };
    let shown = cx.certificate(property).unwrap_or_default();
    let ignores_case = matches!(registered, CertificateName::Dns(_));
    if shown == *expected || (ignores_case && shown.eq_ignore_ascii_case(expected)) {
        return Ok(());
    }
    Err(Code::InvalidClient
        .with(format!("the TLS client certificate is not this client's: its {what} is '{shown}'")))
}

/// The `x5t#S256` of the connection's certificate (RFC 8705 §3.1).
pub fn certificate_thumbprint(cx: &Cx) -> Option<String> {
    let digest = cx.certificate(DIGEST)?;
    from_hex(&digest).map(base64url)
}

/// The same, whichever name the connection was made to. A bound token names its certificate, so it
/// does not matter which CA vouched for that.
pub fn thumbprint_on_any_name(cx: &Cx) -> Option<String> {
    from_hex(&cx.host.text_property(&["connection", DIGEST])?).map(base64url)
}
