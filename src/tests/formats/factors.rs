//! Samples of second factors and of the pages around them, and their use at today's endpoints.

use super::Snapshot;
use super::uses::{claim, for_each_snapshot_with, sign_in_as};
use crate::base::crypto::TimeStep;
use crate::base::host::Host;
use crate::base::http::Params;
use crate::tests::support::passkey::SoftPasskey;
use crate::tests::support::{Answer, Browser, DAY, MINUTE, PASSWORD, World, app_with, keys};

const USER: &str = "careful";

fn passkey(counter: u32) -> SoftPasskey {
    SoftPasskey { counter, ..SoftPasskey::new(keys::P256) }
}

fn code(world: &World, key: &str) -> String {
    app_with(key).code(TimeStep::at(world.host.now())).unwrap()
}

/// The page that has `user` enrol their first factor.
fn enrolment(world: &World, user: &str, browser: &Browser) -> Answer {
    let page = world.client("wiki").authorize(&[("acr_values", "mfa")]).via(browser).send();
    let input = [("username", user), ("password", PASSWORD)];
    world.submit(&page.form(), &input).via(browser).send().ok()
}

fn signs_in_alone(world: &World, user: &str, passkey: SoftPasskey) -> bool {
    let browser = &Browser::default();
    let page = world.client("wiki").authorize(&[]).via(browser).send();
    let credential = passkey.answer(page.body(), user);
    let form =
        [("flow", &*page.get("flow")), ("authenticator", "passkey"), ("credential", &credential)];
    world.post("/login", &form).via(browser).send().is_ok()
}

/// Gives `user`'s password in a new browser, and then `typed` as the second factor.
fn sign_in_with_code(world: &World, user: &str, typed: &str) -> Answer {
    let browser = &Browser::default();
    world.submit(&sign_in_as(world, user, browser).form(), &[("code", typed)]).via(browser).send()
}

impl Snapshot {
    pub(super) fn second_factors(&mut self, world: &World) {
        let (wiki, browser) = (world.client("wiki"), &Browser::default());
        let post = |page: &Answer, input: &[(&str, &str)]| {
            world.submit(&page.form(), input).via(browser).send().ok()
        };
        let page = wiki.authorize(&[("acr_values", "mfa"), ("state", "kept")]).via(browser).send();
        let page = post(&page, &[("username", USER), ("password", PASSWORD)]);
        let key = self.text("totp_key", page.offered_key());
        let page = post(&page, &[("code", &self.text("used_totp_code", code(world, &key)))]);
        self.text("recovery_code", page.recovery_codes().pop().unwrap());
        self.form("recovery_codes", &page);

        let account = world.get("/account", &[]).via(browser).send();
        self.form("account", &account);
        let page = post(&account, &[("add", "1")]);
        post(&page, &[("credential", &passkey(7).answer(page.body(), USER)), ("name", "Laptop")]);
        let page = post(&account, &[("add", "1")]);
        self.text("offered_totp_key", page.offered_key());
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

        let beside = browser.clone();
        let page = wiki.authorize(&[("prompt", "login")]).via(&beside).send();
        let input = [("username", USER), ("password", PASSWORD)];
        self.form("beside_session", &world.submit(&page.form(), &input).via(&beside).send());
        self.browser("beside_session", beside);
    }

    /// A page that has just had its answer, a key with no PIN, and an entry that a `save` brought back.
    pub(super) fn passed_step(&mut self, world: &World) {
        let browser = &Browser::default();
        let post = |page: &Answer, input: &[(&str, &str)]| {
            world.submit(&page.form(), input).via(browser).send().ok()
        };
        let page = enrolment(world, "finder", browser);
        let touched = SoftPasskey { flags: 1, ..passkey(0) };
        let page = post(&page, &[("credential", &touched.answer(page.body(), "finder"))]);
        let removed = self.text("removed_code", page.recovery_codes().pop().unwrap());
        let entries = world.services.factors.borrow().clone();
        post(&sign_in_as(world, "finder", browser), &[("code", &removed)]);
        world.services.factors.replace(entries);

        let hasty = Browser::default();
        let page = enrolment(world, "hasty", &hasty);
        let typed = self.text("passed_code", code(world, &page.offered_key()));
        let shown = world.submit(&page.form(), &[("code", &typed)]).via(&hasty.clone()).send();
        self.text("shown_recovery_code", shown.ok().recovery_codes().pop().unwrap());
        self.form("passed_enrolment", &page);
        self.browser("hasty", hasty);
    }

    /// The password page of a user whose sign-in is too old to enrol a factor with.
    pub(super) fn old_sign_in(&mut self, world: &World) {
        let (user, browser) = (self.text("late_user", "late".to_owned()), Browser::default());
        world.host.clock.update(|now| now.minus(20 * MINUTE));
        sign_in_as(world, &user, &browser).get("code");
        world.wait(20 * MINUTE);
        let page = world.client("wiki").authorize(&[("acr_values", "mfa")]).via(&browser).send();
        assert!(page.asks_for_password());
        self.form("recent_sign_in", &page);
        self.browser("late", browser);
    }

    /// As many as the long count allows, and too slow for `throttle.user`.
    pub(super) fn wrong_codes(&mut self, world: &World) {
        world.host.clock.update(|now| now.minus(200 * MINUTE));
        let browser = &Browser::default();
        let page = enrolment(world, "besieged", browser);
        let key = self.text("guessed_totp_key", page.offered_key());
        world.submit(&page.form(), &[("code", &code(world, &key))]).via(browser).send().ok();
        for guess in 0..20 {
            let (form, guess) =
                (sign_in_as(world, "besieged", browser).form(), format!("{guess:06}"));
            assert_ne!(world.submit(&form, &[("code", &guess)]).via(browser).send().status(), 429);
            world.wait(10 * MINUTE);
        }
    }
}

#[test]
fn each_kind_of_factor_signs_in_long_after_the_store_has_forgotten_it() {
    for_each_snapshot_with("totp_key", |world, old| {
        world.wait(500 * DAY);
        let wiki = world.client("wiki");
        for typed in [code(world, &old.texts["totp_key"]), old.texts["recovery_code"].clone()] {
            let answer = sign_in_with_code(world, USER, &typed);
            assert_eq!(claim(&wiki.redeem(&answer.get("code")).send(), "acr"), "mfa");
        }
        let alone = |counter| signs_in_alone(world, USER, passkey(counter));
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

#[test]
fn the_second_half_of_a_double_click_shows_the_same_recovery_codes() {
    for_each_snapshot_with("passed_code", |world, old| {
        let post =
            world.submit(&old.forms["passed_enrolment"], &[("code", &old.texts["passed_code"])]);
        let page = post.via(&old.browsers["hasty"]).send().ok();
        assert!(page.body().contains(&old.texts["shown_recovery_code"]));
        assert!(!sign_in_with_code(world, "hasty", &old.texts["passed_code"]).is_ok());
    });
}

#[test]
fn a_removed_entry_stays_removed_and_a_key_with_no_pin_does_not_sign_in_alone() {
    for_each_snapshot_with("removed_code", |world, old| {
        // By then only the note of its removal says that the code has been used.
        world.wait(2 * DAY);
        assert!(!sign_in_with_code(world, "finder", &old.texts["removed_code"]).is_ok());

        assert!(!signs_in_alone(world, "finder", passkey(0)));
        let browser = &Browser::default();
        let page = sign_in_as(world, "finder", browser);
        let credential = passkey(0).answer(page.body(), "finder");
        world.submit(&page.form(), &[("credential", &credential)]).via(browser).send().ok();
        assert!(signs_in_alone(world, "finder", passkey(0)));
    });
}

#[test]
fn a_sign_in_that_had_to_be_recent_leads_to_the_enrolment() {
    for_each_snapshot_with("late_user", |world, old| {
        let input = [("username", &*old.texts["late_user"]), ("password", PASSWORD)];
        let post = world.submit(&old.forms["recent_sign_in"], &input);
        assert!(post.via(&old.browsers["late"]).send().body().contains("otpauth:"));
    });
}

#[test]
fn wrong_codes_still_count_in_the_long_run() {
    for_each_snapshot_with("guessed_totp_key", |world, old| {
        let attempt =
            || sign_in_with_code(world, "besieged", &code(world, &old.texts["guessed_totp_key"]));
        assert_eq!(attempt().status(), 429);
        world.wait(DAY);
        attempt().get("code");
    });
}

#[test]
fn a_sign_in_that_waits_beside_a_session_ends_with_it() {
    for_each_snapshot_with("passed_code", |world, old| {
        let elsewhere = &old.browsers["with_factor"];
        let wiki = world.client("wiki");
        wiki.log_out(&wiki.sign_in(elsewhere).get("id_token")).send().ok();
        let post =
            world.submit(&old.forms["beside_session"], &[("code", &old.texts["recovery_code"])]);
        assert!(post.via(&old.browsers["beside_session"]).send().asks_for_password());
    });
}
