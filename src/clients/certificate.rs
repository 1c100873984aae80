//! `tls_client_auth` (RFC 8705 §2.1).
//!
//! Envoy tells a filter what a certificate says, but not reliably whether it was validated: its flag
//! for that is false on every resumed TLS session. Validation is the listener's job.

use crate::config::CertificateName;
use crate::context::Cx;
use crate::error::{Code, Result, ensure};

pub fn verify(cx: &Cx, registered: &CertificateName) -> Result<()> {
    let shown = |name| cx.host.text_property(&["connection", name]);
    ensure(
        super::certificate_thumbprint(cx).is_some(),
        Code::InvalidClient,
        "this client must authenticate with a TLS client certificate",
    )?;
    let matches = match registered {
        CertificateName::Uri(uri) => shown("uri_san_peer_certificate").as_ref() == Some(uri),
        CertificateName::Subject(name) => shown("subject_peer_certificate").as_ref() == Some(name),
        CertificateName::Dns(name) => {
            shown("dns_san_peer_certificate").is_some_and(|own| own.eq_ignore_ascii_case(name))
        }
    };
    ensure(matches, Code::InvalidClient, "the TLS client certificate is not this client's")
}
