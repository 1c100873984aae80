//! A configuration that has been loaded as the filter loads it, and what `opctl` asks of one.

use std::cell::RefCell;

use serde_json::Value;

use super::sample_host::SampleHost;
use crate::base::encoding::Members;
use crate::base::jose::KeyFile;
use crate::config::templates::{Env, expand_env};
use crate::config::{self, Config, Fault, StoreConfig};
use crate::login::authenticators::TYPES;
use crate::login::factors::reseal;

/// What one instance of the module is configured to be.
pub enum Role {
    Provider(Provider),
    Hold,
}

/// A configuration that the filter would accept.
pub struct Provider(pub(super) Box<Config>);

/// Checks a document as the filter does at start-up.
pub fn load(document: Value, env: Env) -> Result<Role, Vec<Fault>> {
    Ok(match config::load(document, env, TYPES)? {
        config::Role::Provider(config) => Role::Provider(Provider(config)),
        config::Role::Hold => Role::Hold,
    })
}

/// The settings as a JSON Schema, for editors.
pub fn json_schema() -> Value {
    config::json_schema(TYPES)
}

impl Provider {
    pub fn issuer(&self) -> &str {
        self.0.site.issuer()
    }

    /// In alphabetical order.
    pub fn client_ids(&self) -> Vec<&str> {
        let mut ids: Vec<_> = self.0.rps.keys().map(String::as_str).collect();
        ids.sort_unstable();
        ids
    }

    /// That of each key that signs.
    pub fn algorithms(&self) -> Vec<&'static str> {
        self.0.keys.signing().map(|key| key.alg.name()).collect()
    }

    /// The path and value of every setting that names an Envoy cluster.
    pub fn cluster_uses(&self) -> &[(String, String)] {
        &self.0.cluster_uses
    }

    pub fn guard_count(&self) -> usize {
        self.0.guards.all.len()
    }

    pub fn trusted_proxy_hops(&self) -> usize {
        self.0.trusted_proxy_hops
    }

    pub fn has_embedded_store(&self) -> bool {
        matches!(self.0.store, StoreConfig::Embedded { .. })
    }

    /// Whether a name in a TLS client certificate can identify a client or a user.
    pub fn trusts_client_certificates(&self) -> bool {
        self.0.trusts_client_certificates()
    }

    /// A factor's `data`, encrypted anew under the first of `factors.encryption_secrets`.
    pub fn reseal_factor(&self, subject: &str, id: &str, data: &str) -> Result<String, String> {
        let settings = self.0.factors.as_ref().ok_or("the provider has no factors")?;
        let mut host = SampleHost::default();
        host.is_random = true;
        reseal(&host, settings, subject, id, data).map_err(|error| error.reason().to_owned())
    }

    /// Settings that work, but probably not as their author meant.
    pub fn warnings(&self) -> &[Fault] {
        &self.0.warnings
    }
}

/// The environment variables that a string reads.
pub fn variables(text: &str) -> Vec<String> {
    let names = RefCell::new(Vec::new());
    let note = |name: &str| {
        names.borrow_mut().push(name.to_owned());
        Some(String::new())
    };
    // A malformed placeholder is for `load` to report.
    expand_env(text, &note).ok();
    names.into_inner()
}

/// The public half of a private key, with the `kid` that it gets by default.
pub fn public_jwk(private_key: &str) -> Result<Value, &'static str> {
    let public = KeyFile::parse(private_key).or(Err("it is no usable private key"))?.public;
    let mut jwk = public.to_jwk();
    jwk.set("kid", public.thumbprint());
    Ok(jwk.into())
}
