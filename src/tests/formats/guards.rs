//! Samples of what guards hand out beside their cookie, and their use at today's endpoints.

use super::Snapshot;
use super::uses::for_each_snapshot_with;
use crate::base::http::Params;
use crate::base::worker::block_on;
use crate::tests::support::{Answer, Browser, World, visit};

const DOOR: &str = "door.test:8443/";
const BYE: &str = "https://app.example/bye";

/// The guard's own answer, if it does not let the request through.
fn answer(world: &World, method: &str, url: &str, header: (&str, &str)) -> Option<Answer> {
    let visit = visit(method, url, &[header]);
    block_on(world.provider.judge(&world.host, &visit)).outcome.err().map(Answer)
}

fn signed_in(world: &World, url: &str) -> Browser {
    let browser = Browser::default();
    world.client("spa").sign_in(&browser);
    world.sent_on(&browser, &world.guard_callback(&browser, url));
    browser
}

impl Snapshot {
    pub(super) fn guard_logout(&mut self, world: &World) {
        let (name, cookies) = signed_in(world, "wiki.test/").cookie_header();
        let url = format!("wiki.test/.oidc/logout?post_logout_redirect_uri={BYE}");
        let redirect = answer(world, "POST", &url, (&name, &cookies)).unwrap();
        self.text("guard_logout", redirect.get("guard_logout"));
    }

    /// A browser that set out beside a certificate, and comes back as Alice. The guard names a port.
    pub(super) fn verified_at_guard(&mut self, world: &World) {
        self.browser("inside_port", signed_in(world, DOOR));

        let (browser, certificate) = (Browser::default(), "connection.subject_peer_certificate");
        world.client("spa").sign_in(&browser);
        world.host.properties.borrow_mut().insert(certificate, "CN=17".to_owned());
        let request = world.sent_on(&browser, DOOR);
        world.host.properties.borrow_mut().remove(certificate);
        let query = Params::parse(request.split_once('?').unwrap().1.as_bytes()).unwrap();
        self.text("verified_state", query.get("state").unwrap().to_owned());
        let target = request.strip_prefix(world.provider.config().site.issuer()).unwrap();
        let back = world.get(target, &[]).via(&browser).send();
        self.text("verified_callback", back.0.location().unwrap().to_owned());
        self.browser("verified", browser);
    }

    pub(super) fn token_for_the_issuer(&mut self, world: &World) {
        let form = [("resource", world.provider.config().site.issuer())];
        let tokens = world.client("jwt-stand-in").machine_token(&form).send();
        self.text("jwt_for_the_issuer", tokens.get("access_token"));
    }
}

#[test]
fn the_provider_finishes_a_logout_that_a_guard_began() {
    for_each_snapshot_with("guard_logout", |world, old| {
        let end = world.get("/logout", &[("guard_logout", &old.texts["guard_logout"])]).send();
        assert_eq!(end.0.location(), Some(BYE));
    });
}

#[test]
fn a_callback_remembers_whom_envoy_had_verified() {
    for_each_snapshot_with("verified_callback", |world, old| {
        let outcome = world.navigate(&old.browsers["verified"], &old.texts["verified_callback"]);
        assert!(outcome.err().unwrap().body().contains("whom the gateway has verified"));
    });
}

#[test]
fn a_guard_that_names_a_port_takes_either_of_its_cookies() {
    for_each_snapshot_with("verified_callback", |world, old| {
        let mut cookies = old.browsers["inside_port"].0.borrow().clone();
        cookies.retain(|name, _| name.ends_with("_grant"));
        assert_eq!(cookies.len(), 2);
        for (name, value) in cookies {
            assert!(answer(world, "GET", DOOR, ("cookie", &format!("{name}={value}"))).is_none());
        }
    });
}

#[test]
fn a_jwt_says_whether_its_client_chose_the_issuer_as_its_audience() {
    for_each_snapshot_with("jwt_for_the_issuer", |world, old| {
        let passes = |name: &str| {
            let header = format!("Bearer {}", old.texts[name]);
            answer(world, "GET", "api.test/", ("authorization", &header)).is_none()
        };
        assert_eq!(["jwt_for_the_issuer", "jwt-stand-in"].map(passes), [true, false]);
    });
}
