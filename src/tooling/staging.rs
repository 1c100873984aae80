//! Prepares a configuration and a host, so that one application's requests can be made from a sample.
//!
//! Only what stands between a request and its claims is changed: credentials that `opctl` does not
//! have, and where calls go. The pipes' order, the claim maps and the scopes are left as they are.

use std::any::Any;
use std::collections::BTreeMap;
use std::rc::Rc;

use serde_json::json;

use super::sample_host::{FACTORS_PATH, METADATA_FILTER, NOW, PIPE_PATH, SampleHost};
use crate::base::crypto::{ClientSecrets, SecretDigest};
use crate::base::encoding::{Members, Object};
use crate::config::{
    Authenticator, Credentials, DeviceSlots, FactorType, Factors, Pipe, Rp, RpPipes,
};
use crate::login::authenticators::envoy::{EnvoyIdentity, Property};
use crate::login::authenticators::oauth2::OAuth2;
use crate::login::authenticators::oidc::Oidc;
use crate::login::authenticators::password::Password;

/// The client's secret and the user's password, in place of whatever they really have.
pub const SECRET: &str = "sample";
/// The user, where the sample names none.
pub const USER: &str = "alice";

/// Lets [`SECRET`] stand for the application's credentials, and sends its pipes to the sample.
pub fn stage_application(rp: &mut Rp) {
    let secrets = SecretDigest::parse(SECRET).into_iter().collect();
    (rp.credentials, rp.auth_method) = (Credentials::Secrets(ClientSecrets::new(secrets)), None);
    (rp.requires_pkce, rp.requires_par) = (false, false);
    (rp.requires_dpop, rp.certificate_bound_tokens) = (false, false);
    // A guard's application may have no redirect URI whose codes a client can redeem.
    if rp.redirect_uris.is_empty() {
        rp.redirect_uris.push("https://sample.invalid/".to_owned());
    }
    rp.issues_refresh_tokens = false;
    rp.device_slots = DeviceSlots { own: 0, parts: 1 };
    let RpPipes { item, userinfo, client_credentials, .. } = &mut rp.pipes;
    let authorization = rp.authorization.pipe.as_mut();
    [item, userinfo, client_credentials]
        .into_iter()
        .flatten()
        .chain(authorization)
        .for_each(reroute);
}

/// The name under which a sample has this authenticator's reply.
pub fn source_of(by: &Authenticator) -> &str {
    by.mechanism.pipe().map_or(&by.id, |pipe| &pipe.id)
}

/// Gives the user no factor, and lets them enrol an app where a request needs one.
pub fn stage_factors(factors: &mut Factors) {
    factors.pipe = at_path(&factors.pipe, FACTORS_PATH.to_owned());
    factors.types = vec![FactorType::Totp];
}

/// A passkey's user gets the `acr` and `amr` that it would give. Any other is left as it is.
pub fn stage_passkey(by: &mut Authenticator, rp: &mut Rp, mfa_acr: Option<&str>) {
    if by.is_passkey() {
        by.acr = mfa_acr.map(str::to_owned);
        by.amr.extend(["swk", "mfa"].map(str::to_owned));
        rp.requires_mfa = false;
    }
}

/// A host on which `by` signs in the user of its reply, or else [`USER`].
pub fn stage_user(by: &mut Authenticator, replies: &BTreeMap<String, Object>) -> SampleHost {
    let source = source_of(by).to_owned();
    let reply = replies.get(&source).cloned();
    let user = |name: &str| Object::from_iter([(name.to_owned(), USER.into())]);
    let mut host = SampleHost::new(replies.clone());
    let mechanism: &mut dyn Any = &mut *by.mechanism;
    if let Some(upstream) = mechanism.downcast_mut::<OAuth2>() {
        // The sample is all that is known of the user, lookups included.
        upstream.lookups.clear();
        if reply.is_none() {
            (upstream.client.subject, upstream.client.required_claims) = (None, Object::new());
        }
        host.api_user = Some(reply.unwrap_or_else(|| user("id")));
    } else if let Some(password) = mechanism.downcast_mut::<Password>() {
        reroute(&mut password.pipe);
        host.replies.entry(source).or_insert_with(|| user("subject"));
        return host;
    } else if let Some(upstream) = mechanism.downcast_mut::<Oidc>() {
        let mut claims = reply.unwrap_or_else(|| {
            (upstream.client.subject, upstream.client.required_claims) = (None, Object::new());
            let mut claims = user("sub");
            claims.set("auth_time", NOW.secs());
            claims
        });
        // A sample may be a real token's claims, from another time.
        claims.retain(|name, _| !Oidc::TOKEN_CLAIMS.contains(&&**name));
        let (iss, aud, now) = (&upstream.issuer, &upstream.client.id, NOW.secs());
        let valid = json!({"iss": iss, "aud": aud, "iat": now, "exp": now + 60});
        claims.extend(valid.as_object().cloned().unwrap_or_default());
        upstream.client.required_claims.retain(|name, _| !Oidc::is_about_token(name));
        host.upstream_claims = claims;
    } else {
        // No passkey can be made up, nor a proof of any other type. So the user comes the way that
        // Envoy's do.
        let reply = reply.unwrap_or_else(|| user("subject"));
        let names: Vec<_> = match mechanism.downcast_ref::<EnvoyIdentity>() {
            Some(envoy) => envoy.properties.iter().map(|(name, _)| name).collect(),
            None => reply.keys().filter(|name| *name != "subject").collect(),
        };
        let at = |name: &str| Property::Metadata(vec![METADATA_FILTER.into(), name.into()]);
        let properties = names.into_iter().map(|name| (name.clone(), at(name))).collect();
        by.kind = &EnvoyIdentity::TYPE;
        by.mechanism = Box::new(EnvoyIdentity { subject: at("subject"), properties });
        host.metadata = Some(reply);
    }
    host.asked.borrow_mut().push(source);
    host
}

/// Two pipes may have the same cluster and path, so the host is told the id.
fn reroute(pipe: &mut Rc<Pipe>) {
    *pipe = at_path(pipe, [PIPE_PATH, &pipe.id].concat());
}

fn at_path(pipe: &Pipe, path: String) -> Rc<Pipe> {
    Rc::new(Pipe { id: pipe.id.clone(), path, service: pipe.service.clone(), headers: Vec::new() })
}
