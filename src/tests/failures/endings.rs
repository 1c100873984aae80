//! Cut-offs, as time passes, secrets rotate or the store is lost.

use std::cell::RefCell;
use std::rc::Rc;

use serde_json::{Value, json};

use crate::base::host::{Host, Reply};
use crate::base::http::Request;
use crate::base::worker::block_on;
use crate::config::GrantType;
use crate::oauth::clients;
use crate::oauth::cut_offs::CutOff;
use crate::oauth::external::user_clients;
use crate::tests::support::{Browser, DAY, HOUR, MOMENT, SECOND, SETTINGS, World, keys, settings};

const OFFLINE: &[(&str, &str)] = &[("scope", "openid offline_access")];
const ROTATED: &str = "sealing_secrets: [another sealing secret that is only for tests]";
const REGISTRATION: &str = "registration: {dynamic: true, defaults: {app_tag: staff,
    scopes: [openid, offline_access], refresh_token_persist_pipe_id: persist,
    refresh_token_resolve_pipe_id: resolve, refresh_token_revoke_pipe_id: revoke}}";

fn cut_off(world: &World, subject: &str) {
    world.client("api").post("/revoke_user", &[("subject", subject)]).send().ok();
}

fn latest(world: &World) -> CutOff {
    block_on(CutOff::of(&world.cx(&Request::default()), "alice")).unwrap()
}

/// A provider with `REGISTRATION`, and the `client_id` of each call that tells a revoke pipe of Alice.
fn with_registration() -> (World, Rc<RefCell<Vec<String>>>) {
    let base = SETTINGS.replace("revoke: {cluster: pipes", "revoke: {cluster: revoke");
    let (world, told) = (World::of(settings(&base, REGISTRATION)), Rc::new(RefCell::new(vec![])));
    let calls = told.clone();
    world.host.serve("revoke", move |_, call| {
        let input: Value = serde_json::from_slice(&call.body).unwrap();
        assert_eq!(input["subject"], "alice");
        calls.borrow_mut().push(input["client_id"].as_str().unwrap().to_owned());
        Ok(Reply::new(204, ""))
    });
    (world, told)
}

#[test]
fn a_cut_off_keeps_its_time_when_its_record_no_longer_opens() {
    for ttl in ["ttl: {}", "ttl: {refresh_token: 1000d}"] {
        let mut world = World::with(ttl);
        // The second is noted as a moment later than the first.
        (0..2).for_each(|_| cut_off(&world, "alice"));
        let before = latest(&world);
        world.wait(31 * DAY);
        world.reconfigure(&format!("{ROTATED}\n{ttl}"));
        assert!(latest(&world) == before, "{ttl}");
        world.client("wiki").sign_in(&Browser::default());
    }
}

#[test]
fn a_cut_off_whose_time_is_unknown_holds_and_locks_no_one_out() {
    let mut world = World::with("ttl: {refresh_token: 1000d}");
    cut_off(&world, "alice");
    let before = latest(&world);
    world.wait(31 * DAY);
    world.reconfigure(ROTATED);
    assert!(latest(&world) >= before);
    assert!(
        world.is_active(&world.client("wiki").sign_in(&Browser::default()).get("access_token"))
    );
}

#[test]
fn a_jwt_with_no_date_is_refused_for_a_day_after_a_cut_off() {
    let world = World::with(
        "trusted_issuers: [{id: partner, issuer: 'https://partner.example', cluster: partner}]
rps: [{client_id: broker, client_secret: secret, accepted_issuers: partner},
  {client_id: api, client_secret: secret, grant_types: [], allow_user_revocation: true}]",
    );
    cut_off(&world, "partner:carol");
    for (wait, outcome) in [(DAY - MOMENT, "invalid_grant"), (MOMENT, "ok")] {
        world.wait(wait);
        let (aud, exp) = (world.provider.config().site.issuer(), world.host.now().secs() + 300);
        let claims =
            json!({"iss": "https://partner.example", "sub": "carol", "aud": aud, "exp": exp});
        let jwt = keys::jwt(keys::ED25519, json!({}), &claims);
        let request = world.client("broker").grant(GrantType::JwtBearer, &[("assertion", &jwt)]);
        assert_eq!(request.send().outcome(), outcome);
    }
}

#[test]
fn the_revoke_pipe_hears_of_a_self_registered_client_weeks_later_and_from_a_new_store() {
    let (before, told_before) = with_registration();
    let metadata = json!({
        "token_endpoint_auth_method": "none",
        "grant_types": ["authorization_code", "refresh_token"],
    });
    let id = before.register(metadata).get("client_id");
    let agent = before.client(&id);
    let token = agent.redeem(&agent.code(&Browser::default(), OFFLINE)).send().get("refresh_token");

    let (after, told_after) = with_registration();
    after.host.seed.set([1; 32]);
    after.services.kept.swap(&before.services.kept);
    after.client(&id).refresh(&token).send().ok();
    for (world, told) in [(&before, told_before), (&after, told_after)] {
        world.wait(30 * DAY - HOUR);
        cut_off(world, "alice");
        assert_eq!(told.take(), ["vault", "", &id]);
    }
}

#[test]
fn a_client_leaves_a_full_list_only_once_the_pipe_has_deleted_its_tokens() {
    let (world, told) = with_registration();
    let metadata = || json!({"token_endpoint_auth_method": "none"});
    let ids = Vec::from_iter((0..=100).map(|_| world.register(metadata()).get("client_id")));
    let add = |id: &str| {
        let request = Request::default();
        let cx = world.cx(&request);
        let rp = clients::known(&cx, id).unwrap();
        world.wait(SECOND);
        block_on(user_clients::add(&cx, rp, "alice", cx.now() + DAY)).is_ok()
    };
    assert!(ids[..100].iter().all(|id| add(id)) && told.take().is_empty());
    world.host.take_down("revoke");
    assert!(!add(&ids[100]));
    world.host.recover();
    assert!(add(&ids[100]));
    assert_eq!(told.take(), ids[..1]);
    cut_off(&world, "alice");
    assert_eq!(told.take()[2..], ids[1..]);
}
