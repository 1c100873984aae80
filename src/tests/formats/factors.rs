//! Samples of second factors and of the pages around them, and their use at today's endpoints.

use data_encoding::BASE32_NOPAD;

use super::Snapshot;
use super::uses::{claim, for_each_snapshot_with, sign_in_as};
use crate::base::host::Host;
use crate::base::http::Params;
use crate::base::totp::{Step, Totp};
use crate::tests::support::passkey::SoftPasskey;
use crate::tests::support::{Answer, Browser, DAY, MINUTE, PASSWORD, World, keys};

const USER: &str = "careful";

fn passkey(counter: u32) -> SoftPasskey {
    SoftPasskey { counter, ..SoftPasskey::new(keys::P256) }
}

fn between<'p>(page: &'p Answer, start: &str, end: char) -> &'p str {
    page.body().rsplit(start).next().unwrap().split(end).next().unwrap()
}

fn code(world: &World, key: &str) -> String {
    let totp = Totp(BASE32_NOPAD.decode(key.as_bytes()).unwrap().try_into().unwrap());
    totp.code(Step::at(world.host.now())).unwrap()
}

impl Snapshot {
    pub(super) fn second_factors(&mut self, world: &World) {
        let (wiki, browser) = (world.client("wiki"), &Browser::default());
        let post = |page: &Answer, input: &[(&str, &str)]| {
            world.submit(&page.form(), input).via(browser).send().ok()
        };
        let page = wiki.authorize(&[("acr_values", "mfa"), ("state", "kept")]).via(browser).send();
        let page = post(&page, &[("username", USER), ("password", PASSWORD)]);
        let key = self.text("totp_key", between(&page, "secret=", '&').to_owned());
        let page = post(&page, &[("code", &self.text("used_totp_code", code(world, &key)))]);
        self.text("recovery_code", between(&page, "<li><code>", '<').to_owned());
        self.form("recovery_codes", &page);

        let account = world.get("/account", &[]).via(browser).send();
        self.form("account", &account);
        let page = post(&account, &[("add", "1")]);
        post(&page, &[("credential", &passkey(7).answer(page.body(), USER)), ("name", "Laptop")]);
        let page = post(&account, &[("add", "1")]);
        self.text("offered_totp_key", between(&page, "secret=", '&').to_owned());
        self.form("enrolment", &page);

        self.active(world, "mfa_access_token", wiki.sign_in(browser).get("access_token"));
        let callback = world.guard_callback(browser, "wiki.test/admin");
        let query = Params::parse(callback.split_once('?').unwrap().1.as_bytes()).unwrap();
        self.text("mfa_guard_state", query.get("state").unwrap().to_owned());
        world.sent_on(browser, &callback);
        self.browser("with_factor", browser.clone());

        let half_way = Browser::default();
        self.form("second_factor", &sign_in_as(world, USER, &half_way));
        self.browser("half_way", half_way);
    }
}

#[test]
fn each_kind_of_factor_signs_in_long_after_the_store_has_forgotten_it() {
    for_each_snapshot_with("totp_key", |world, old| {
        world.wait(500 * DAY);
        let wiki = world.client("wiki");
        for typed in [code(world, &old.texts["totp_key"]), old.texts["recovery_code"].clone()] {
            let browser = &Browser::default();
            let page = sign_in_as(world, USER, browser);
            let answer = world.submit(&page.form(), &[("code", &typed)]).via(browser).send();
            assert_eq!(claim(&wiki.redeem(&answer.get("code")).send(), "acr"), "mfa");
        }
        let alone = |counter| {
            let browser = &Browser::default();
            let page = wiki.authorize(&[]).via(browser).send();
            let credential = passkey(counter).answer(page.body(), USER);
            let form = [
                ("flow", &*page.get("flow")),
                ("authenticator", "passkey"),
                ("credential", &credential),
            ];
            world.post("/login", &form).via(browser).send().is_ok()
        };
        assert_eq!([7, 8].map(alone), [false, true]);
    });
}

#[test]
fn the_pages_of_second_factors_are_finished() {
    for_each_snapshot_with("totp_key", |world, old| {
        let post = |form: &str, browser: &str, input: (&str, &str)| {
            world.submit(&old.forms[form], &[input]).via(&old.browsers[browser]).send()
        };
        assert!(!post("second_factor", "half_way", ("code", &old.texts["used_totp_code"])).is_ok());
        world.wait(MINUTE);
        post("second_factor", "half_way", ("code", &code(world, &old.texts["totp_key"])))
            .get("code");
        assert_eq!(post("recovery_codes", "with_factor", ("continue", "1")).get("state"), "kept");
        post("enrolment", "with_factor", ("code", &code(world, &old.texts["offered_totp_key"])))
            .ok();
        assert!(post("account", "with_factor", ("new_codes", "1")).body().contains("<code>"));
        assert!(world.navigate(&old.browsers["with_factor"], "wiki.test/admin").is_ok());
    });
}
