//! What the upstream gets: the request, less what it must not see or believe, with the identity added.

use std::rc::Rc;
use std::time::Duration;

use super::context::GuardCx;
use super::head::RequestHead;
use super::identity::Identity;
use crate::base::crypto::sha256;
use crate::base::encoding::{Members, Object, same_header, to_json};
use crate::base::error::{Code, Error, Result};
use crate::base::host::Level;
use crate::config::{ForwardToken, Guard};
use crate::oauth::tokens::Bearer;
use crate::runtime::browser::cookies::is_issuers_cookie;
use crate::runtime::context::Cx;

const JWT_LIFETIME: Duration = Duration::from_secs(60);
/// Signing is slow, so one JWT serves for this long. The rest of its life is for slow clocks and queues.
const JWT_REUSED_FOR: Duration = Duration::from_secs(30);

/// Some servers take the path from these, which would get round the rules.
const PATH_OVERRIDES: [&str; 2] = ["x-original-url", "x-rewrite-url"];

/// Leave for a request to go upstream, with these changes to its headers. Only this layer can make one.
pub struct Admission {
    removed: Vec<String>,
    set: Vec<(String, Vec<u8>)>,
}

/// Whether an upstream could take `name` for a header that one of `guards` sets.
pub fn is_identity_header<'g>(guards: impl IntoIterator<Item = &'g Guard>, name: &str) -> bool {
    guards.into_iter().flat_map(|guard| &guard.headers).any(|(own, _)| same_header(own, name))
}

/// An upstream would answer 431, with no word on why. Nothing is cut to fit: the group that was left
/// out could be the one that denies something.
fn check_size(GuardCx { cx, guard, .. }: GuardCx, headers: &[(String, Vec<u8>)]) -> Result<()> {
    let size_of = |(name, value): &(String, Vec<u8>)| (name.len() + value.len()) as u64;
    let size: u64 = headers.iter().map(size_of).sum();
    if size <= guard.max_identity_size {
        return Ok(());
    }
    let largest = headers.iter().max_by_key(|header| size_of(header)).map_or("", |(name, _)| name);
    let cause = format!(
        "the identity takes {size} bytes of headers, the largest being {largest}, and \
         max_identity_size is {}; map fewer claims or values, or raise that and the upstream's limit",
        guard.max_identity_size
    );
    // Only the operator can mend it, and audit events may be below the log's level.
    cx.log(Level::Warn, &format!("{}: {cause}", guard.name));
    let why = "the claims of this user or client are too large to pass on to the application";
    Err(Code::AccessDenied.with(why).caused_by(cause))
}

impl Admission {
    /// The headers to remove, with all of their values. This comes first.
    pub fn removed(&self) -> &[String] {
        &self.removed
    }

    /// The headers to set, in place of any of the same name.
    pub fn set(&self) -> &[(String, Vec<u8>)] {
        &self.set
    }

    /// For any request on a guard's host. Its unguarded paths may lead to the same upstream, so they
    /// too lose the provider's cookies, and whatever would pass for an identity.
    pub(super) fn unguarded(cx: &Cx, head: &RequestHead) -> Self {
        let guards = || cx.config.guards.on(&head.authority).map(|(guard, _)| guard);
        let mut admission = Self { removed: Vec::new(), set: Vec::new() };
        // The upstream believes these, so a caller must not be able to send them (RFC 9700 §4.13).
        admission.remove(head, |name| {
            is_identity_header(guards(), name)
                || PATH_OVERRIDES.iter().any(|own| same_header(own, name))
        });
        // A proxy further on would drop the headers that `Connection` names. Envoy passes it on only
        // with an upgrade.
        if head.is_upgrade() && head.request.header("connection").is_some() {
            admission.set.push(("connection".to_owned(), b"upgrade".to_vec()));
        }
        // With them, an upstream could act as its user at the provider and at other guards.
        admission.remove_cookies(cx, head);
        admission
    }

    /// For a request under a guard. It has no `identity` on a public rule.
    pub(super) fn guarded(gcx: GuardCx, identity: Option<&Identity>) -> Result<Self> {
        let GuardCx { cx, guard, head, .. } = gcx;
        let mut admission = Self::unguarded(cx, head);
        // Another scheme, such as Basic, is between the client and the upstream.
        if guard.forward_token == ForwardToken::Jwt
            || guard.forward_token == ForwardToken::None && !matches!(Bearer::read(cx), Ok(None))
        {
            admission.remove(head, |name| ["authorization", "dpop"].contains(&name));
        }
        let Some(identity) = identity else { return Ok(admission) };
        let first = admission.set.len();
        for (name, template) in &guard.headers {
            admission
                .set
                .extend(template.render(&identity.claims).map(|text| (name.clone(), text.into())));
        }
        if guard.forward_token == ForwardToken::Jwt {
            let value = format!("Bearer {}", sign_jwt(gcx, identity)?);
            admission.set.push(("authorization".to_owned(), value.into()));
        }
        check_size(gcx, admission.set.get(first..).unwrap_or_default())?;
        Ok(admission)
    }

    fn remove(&mut self, head: &RequestHead, is_unwanted: impl Fn(&str) -> bool) {
        let names = head.request.headers.iter().map(|(name, _)| name);
        self.removed.extend(names.filter(|name| is_unwanted(name)).cloned());
    }

    /// The client's own cookies stay to the byte, and in their order.
    fn remove_cookies(&mut self, cx: &Cx, head: &RequestHead) {
        let all = head.cookies.iter().flat_map(|header| header.split(|&byte| byte == b';'));
        let all = all.map(<[u8]>::trim_ascii_start).filter(|cookie| !cookie.is_empty());
        let (ours, theirs): (Vec<_>, Vec<_>) =
            all.partition(|cookie| is_issuers_cookie(cx, cookie));
        if ours.is_empty() {
            return;
        }
        self.removed.push("cookie".to_owned());
        if !theirs.is_empty() {
            self.set.push(("cookie".to_owned(), theirs.join(&b"; "[..])));
        }
    }
}

/// The identity's claims, signed for this guard's upstream.
///
/// The provider takes it for no other token: its `jti` is not an access token's, and an ID token has none.
fn sign_jwt(gcx: GuardCx, identity: &Identity) -> Result<Rc<str>> {
    let GuardCx { cx, guard, caches, .. } = gcx;
    let audience =
        guard.resource.as_ref().map(|resource| &resource.id).or(guard.client_id.as_ref());
    let mut claims = identity.claims.clone();
    // So that one upstream cannot pass it on to another (RFC 9700 §4.10.2).
    claims.set_some("aud", audience.cloned());
    // The guard has checked the binding, and the upstream is shown no key.
    claims.remove("cnf");
    claims.remove("token_type");

    let (now, key) = (cx.now(), sha256(to_json(&claims)));
    if let Some((_, jwt)) = caches.signed.get(&key).filter(|(renewal, _)| now < *renewal) {
        return Ok(jwt);
    }
    // A browser's authorization is renewed in passing, but a token's end is final.
    let expires = if identity.is_browser {
        now + JWT_LIFETIME
    } else {
        identity.expires.min(now + JWT_LIFETIME)
    };
    claims.set("iat", now.secs());
    claims.set("exp", expires.secs());
    claims.set("jti", cx.new_id()?.text());
    let signer = guard.key.as_ref().ok_or_else(|| Error::internal("no key signs"))?;
    let header = Object::from_iter([("typ".to_owned(), "JWT".into())]);
    let jwt = Rc::<str>::from(signer.sign(cx.host, header, &claims)?);
    caches.signed.put(key, (now + JWT_REUSED_FOR, jwt.clone()), jwt.len());
    Ok(jwt)
}
