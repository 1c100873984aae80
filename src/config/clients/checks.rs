//! What must hold across the settings of one listed application.

use super::rp::Rp;
use super::settings::{GrantType, RpSettings};
use crate::config::schema::{Flag, Node};

/// Reports settings that could never work together. `is_guards` if some guard signs browsers in as `rp`.
pub fn check(node: &Node<RpSettings>, rp: &Rp, is_guards: bool) {
    check_grants(node, rp, is_guards);
    check_delegation(node, rp);
    warn_of_idle_reuse(&node.policy().reuse_refresh_token(), rp);
    warn_of_no_use(node, rp, is_guards);
}

/// An application with only a name is a guard's. So this is how the filter notices that `guards` has
/// slipped out of its settings, which leaves every one of their hosts open.
fn warn_of_no_use(node: &Node<RpSettings>, rp: &Rp, is_guards: bool) {
    let has_use = is_guards
        || node.policy().grant_types().is_written()
        || rp.grant_types.iter().any(|&grant| grant != GrantType::RefreshToken)
        || rp.pipes.resolve.is_some()
        || rp.allow_introspection
        || rp.allow_user_revocation;
    node.warn_if(
        !has_use,
        "can get no token, since it has no redirect_uri or grant_types, and no guard names it; if \
         one should, see that guards is indented as far as rps",
    );
}

/// `setting` is the client's own `authorize_on_refresh`, which may be unwritten and inherit the provider's.
pub fn warn_of_idle_recheck(setting: &Node<Flag>, rp: &Rp) {
    let refreshes = rp.grant_types.contains(&GrantType::RefreshToken);
    let pipes = [&rp.pipes.item, &rp.authorization.pipe, &rp.pipes.resolve];
    if !rp.authorizes_on_refresh || !refreshes && !setting.is_written() {
        return;
    }
    if pipes.iter().all(|pipe| pipe.is_none()) {
        setting.warn(
            "has no pipe to ask, so a refresh learns nothing new of the user; give this \
             application a pipe_id or an authorization pipe, or set it to false here",
        );
    } else if !refreshes {
        setting.warn("has no effect without refresh tokens; set enable_refresh_token: true");
    }
}

fn check_grants(node: &Node<RpSettings>, rp: &Rp, is_guards: bool) {
    if rp.grant_types.contains(&GrantType::AuthorizationCode) && !is_guards {
        let uris = node.redirect_uri();
        uris.check(!rp.redirect_uris.is_empty(), "is required for the authorization_code grant");
    }
    if let Some(method) = rp.auth_method {
        let fits = rp.credentials.methods().contains(&method);
        node.token_endpoint_auth_method().check(fits, "does not fit this client's credentials");
    }
    if rp.credentials.is_none() {
        const NEEDS: &str = "needs a client_secret, a key or a certificate";
        let machine = rp.grant_types.contains(&GrantType::ClientCredentials);
        let source =
            node.policy().grant_types().untyped().or(node.client_credentials_pipe_id().untyped());
        source.check(!machine, &format!("client_credentials {NEEDS}"));
        node.require_client_authentication().check(!rp.must_authenticate, NEEDS);
        node.allow_introspection().check(!rp.allow_introspection, NEEDS);
        node.allow_user_revocation().check(!rp.allow_user_revocation, NEEDS);
        let source = node.policy().grant_types().untyped().or(node.token_exchange().untyped());
        source.check(
            !rp.grant_types.contains(&GrantType::TokenExchange),
            &format!("token exchange {NEEDS}"),
        );
    }
}

fn check_delegation(node: &Node<RpSettings>, rp: &Rp) {
    let (policy, exchange) = (node.policy(), node.token_exchange());
    let has_issuers = policy.accepted_issuers().is_written();
    if rp.grant_types.contains(&GrantType::TokenExchange) {
        policy.resources().check(!rp.resources.is_empty(), "is required for token exchange");
        exchange.from_audiences().check(
            has_issuers || !rp.delegation.from_audiences.is_empty(),
            "is required for token exchange, unless there are accepted_issuers",
        );
    }
    policy.accepted_issuers().check(
        has_issuers || !rp.grant_types.contains(&GrantType::JwtBearer),
        "is required for the jwt-bearer grant",
    );
    exchange.added_scopes().check(
        rp.scopes.is_none() || rp.delegation.added_scopes.names().all(|name| rp.may_have(name)),
        "must be among the application's scopes",
    );
}

fn warn_of_idle_reuse(setting: &Node<Flag>, rp: &Rp) {
    let always_bound = rp.requires_dpop || rp.certificate_bound_tokens;
    setting.warn_if(
        rp.reuses_refresh_token && rp.credentials.is_none() && !always_bound,
        "has no effect on a public client's tokens, unless it binds them with DPoP",
    );
    setting.warn_if(
        rp.reuses_refresh_token && rp.pipes.keep_refresh_tokens(),
        "has no effect on tokens that pipes keep; have the resolve pipe return no refresh_token",
    );
}
