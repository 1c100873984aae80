//! `tls_client_auth` (RFC 8705 §2.1).
//!
//! Envoy tells a filter what a certificate says, but not reliably whether it was validated: its flag
//! for that is false on every resumed TLS session. Validation is the listener's job.

use crate::config::CertificateName;
use crate::context::Cx;
use crate::error::{Code, Result, ensure};

pub fn verify(cx: &Cx, registered: &CertificateName) -> Result<()> {
    ensure(
        super::certificate_thumbprint(cx).is_some(),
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
