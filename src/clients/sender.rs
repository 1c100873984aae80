//! Sender-constrained tokens: bound to a DPoP key (RFC 9449) or a certificate (RFC 8705 §3).

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::Proof;
use crate::codec::{base64url, from_hex};
use crate::config::{Endpoint, Rp};
use crate::context::Cx;
use crate::error::{Code, Result, ensure};

/// The `cnf` claim (RFC 7800).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Binding {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jkt: Option<String>,
    #[serde(rename = "x5t#S256", skip_serializing_if = "Option::is_none")]
    pub x5t: Option<String>,
}

impl Binding {
    pub fn is_none(&self) -> bool {
        self.jkt.is_none() && self.x5t.is_none()
    }

    pub fn is_met_by(&self, shown: &Self) -> bool {
        (self.jkt.is_none() || self.jkt == shown.jkt)
            && (self.x5t.is_none() || self.x5t == shown.x5t)
    }

    pub fn token_type(&self) -> &'static str {
        if self.jkt.is_some() { "DPoP" } else { "Bearer" }
    }
}

/// The keys that the sender of a token request has shown it holds.
pub struct Sender {
    pub binding: Binding,
    unspent: Cell<Option<Proof>>,
}

impl Sender {
    pub fn read(cx: &Cx, rp: &Rp) -> Result<Self> {
        let proof = Proof::read(cx, Endpoint::Token, None)?;
        ensure(
            proof.is_some() || !rp.requires_dpop,
            Code::InvalidDpopProof,
            "this client must send a DPoP proof",
        )?;
        let x5t = rp.certificate_bound_tokens.then(|| {
            let missing = || {
                Code::InvalidRequest
                    .with("this client's tokens are bound to a TLS client certificate; show one")
            };
            certificate_thumbprint(cx).ok_or_else(missing)
        });
        Ok(Self {
            binding: Binding {
                jkt: proof.as_ref().map(|proof| proof.jkt.clone()),
                x5t: x5t.transpose()?,
            },
            unspent: Cell::new(proof),
        })
    }

    /// Uses up the DPoP proof, if there is one and this request has not done so yet.
    pub async fn spend_proof(&self, cx: &Cx<'_>) -> Result<()> {
        match self.unspent.take() {
            Some(proof) => proof.spend(cx).await,
            None => Ok(()),
        }
    }
}

pub fn certificate_thumbprint(cx: &Cx) -> Option<String> {
    let digest = cx.host.text_property(&["connection", "sha256_peer_certificate_digest"])?;
    from_hex(&digest).map(base64url)
}
