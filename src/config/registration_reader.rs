//! Reading `registration`.

use std::rc::Rc;

use super::redirect_policy::RedirectPolicy;
use super::registration::Registration;
use super::rp::Rp;
use super::rp_reader::RpReader;
use super::schema::{GrantType, Node, settings};
use super::site::authority;
use super::upstream::{APPLICATION_TIMEOUT, Clusters};
use crate::base::crypto::{ClientSecrets, SecretDigest};

/// `None` if the setting is left out.
pub fn read_registration<'a>(
    node: &Node<'a, settings::Registration>,
    reader: &RpReader<'a>,
) -> Option<Registration> {
    if !node.value.is_object() {
        return None;
    }
    for (host, cluster) in node.metadata_hosts().entries() {
        let is_host = host != "*" && authority(host).is_ok();
        cluster.check(is_host, "must be under a host or a host:port, such as claude.ai");
    }
    let metadata_hosts = Clusters::by_host(&node.metadata_hosts(), APPLICATION_TIMEOUT);
    let (is_dynamic, tokens) = (node.dynamic().is_true(), node.initial_access_tokens());
    let digests = tokens.parse_each(SecretDigest::parse);
    node.warn_if(
        !is_dynamic && metadata_hosts.is_empty(),
        "lets no client in; set dynamic: true, or list metadata_hosts",
    );
    tokens.warn_if(
        !digests.is_empty() && !is_dynamic,
        "have no effect without dynamic: true, since a metadata document needs none",
    );
    Some(Registration {
        is_dynamic,
        initial_access_tokens: (!digests.is_empty()).then(|| ClientSecrets::new(digests)),
        redirects: Rc::new(RedirectPolicy::read(node)),
        defaults: read_defaults(&node.defaults(), reader),
        blocked: node.blocked_client_ids().strings().into_iter().collect(),
        metadata_hosts,
    })
}

fn read_defaults<'a>(node: &Node<'a, settings::ClientDefaults>, reader: &RpReader<'a>) -> Rp {
    let policy = node.policy();
    let rp = reader.read_policy(&policy, &node.inherited(), &[GrantType::AuthorizationCode]);
    let is_offered = |grant: &GrantType| {
        matches!(
            grant,
            GrantType::AuthorizationCode | GrantType::RefreshToken | GrantType::JwtBearer
        )
    };
    policy.grant_types().check(
        rp.grant_types.contains(&GrantType::AuthorizationCode)
            && rp.grant_types.iter().all(is_offered),
        "must have authorization_code, and may have refresh_token and jwt-bearer: such a client gets no other",
    );
    for flag in [policy.require_pkce(), policy.require_consent()] {
        flag.check(flag.is_true() || !flag.is_written(), "is always true for such a client");
    }
    reader.check_offer(&policy, &rp);
    Rp { requires_pkce: true, requires_consent: true, ..rp }
}
