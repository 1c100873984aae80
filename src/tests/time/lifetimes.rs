//! The default lifetimes.

use std::time::Duration;

use crate::tests::support::{Browser, DAY, HOUR, MINUTE, MOMENT, PASSWORD, SECOND, World};

/// `make` gives something, which `works` up to the last moment of `life`, and no longer.
#[track_caller]
fn assert_lasts<T>(
    life: Duration,
    make: impl Fn(&World, &Browser) -> T,
    works: impl Fn(&World, &Browser, T) -> bool,
) {
    for (age, expected) in [(life - MOMENT, true), (life, false)] {
        let (world, browser) = (World::new(), Browser::default());
        let made = make(&world, &browser);
        world.wait(age);
        assert_eq!(works(&world, &browser, made), expected, "after {age:?}");
    }
}

#[test]
fn a_code_lasts_a_minute() {
    assert_lasts(
        MINUTE,
        |world, browser| world.client("wiki").code(browser, &[]),
        |world, _, code| world.client("wiki").redeem(&code).send().is_ok(),
    );
}

#[test]
fn an_access_token_of_any_kind_lasts_five_minutes() {
    for id in ["wiki", "spa", "vault", "job"] {
        assert_lasts(
            5 * MINUTE,
            |world, browser| match id {
                "job" => world.client(id).machine_token(&[]).send(),
                _ => world.client(id).sign_in(browser),
            },
            |world, _, tokens| world.is_active(&tokens.get("access_token")),
        );
    }
}

#[test]
fn a_grant_can_be_refreshed_for_30_days_however_often_it_is() {
    for id in ["wiki", "vault"] {
        assert_lasts(
            DAY,
            |world, browser| {
                let mut tokens = world.client(id).sign_in(browser);
                for days in [14, 15] {
                    world.wait(days * DAY);
                    tokens = world.client(id).refresh(&tokens.get("refresh_token")).send();
                }
                tokens.get("refresh_token")
            },
            |world, _, token| world.client(id).refresh(&token).send().is_ok(),
        );
    }
}

#[test]
fn the_last_access_token_of_a_grant_has_its_full_life() {
    assert_lasts(
        5 * MINUTE,
        |world, browser| {
            let token = world.client("wiki").sign_in(browser).get("refresh_token");
            world.wait(30 * DAY - SECOND);
            world.client("wiki").refresh(&token).send().get("access_token")
        },
        |world, _, token| world.is_active(&token),
    );
}

#[test]
fn a_replaced_refresh_token_has_ten_seconds_of_grace_and_then_ends_the_grant() {
    assert_lasts(
        10 * SECOND,
        |world, browser| {
            let first = world.client("wiki").sign_in(browser).get("refresh_token");
            (world.client("wiki").refresh(&first).send().get("access_token"), first)
        },
        |world, _, (access_token, replaced)| {
            let retried = world.client("wiki").refresh(&replaced).send().is_ok();
            assert_eq!(world.is_active(&access_token), retried);
            retried
        },
    );
}

#[test]
fn a_session_lasts_eight_hours_however_much_it_is_used() {
    assert_lasts(
        HOUR,
        |world, browser| {
            world.client("wiki").code(browser, &[]);
            world.wait(7 * HOUR);
            assert!(world.client("spa").knows(browser));
        },
        |world, browser, ()| world.client("wiki").knows(browser),
    );
}

#[test]
fn signing_in_again_gives_a_session_its_full_life_anew() {
    assert_lasts(
        8 * HOUR,
        |world, browser| {
            world.client("wiki").code(browser, &[]);
            world.wait(7 * HOUR);
            world.client("wiki").code(browser, &[("prompt", "login")]);
        },
        |world, browser, ()| world.client("spa").knows(browser),
    );
}

#[test]
fn max_age_counts_from_the_password() {
    assert_lasts(
        HOUR,
        |world, browser| world.client("wiki").code(browser, &[]),
        |world, browser, _| {
            let request = world.client("wiki").authorize(&[("max_age", "3600")]);
            !request.via(browser).send().asks_for_password()
        },
    );
}

#[test]
fn a_sign_in_page_lasts_half_an_hour() {
    assert_lasts(
        30 * MINUTE,
        |world, browser| world.client("wiki").authorize(&[]).via(browser).send().form(),
        |world, browser, form| world.enter_password(&form, PASSWORD).via(browser).send().is_ok(),
    );
}

#[test]
fn a_user_may_be_away_at_an_upstream_for_half_an_hour() {
    assert_lasts(
        30 * MINUTE,
        |world, browser| world.client("portal").authorize(&[]).via(browser).send(),
        |world, browser, redirect| {
            world
                .return_from_upstream(&redirect.get("state"), &redirect.get("nonce"))
                .via(browser)
                .send()
                .is_ok()
        },
    );
}

#[test]
fn a_pushed_request_lasts_a_minute() {
    assert_lasts(
        MINUTE,
        |world, _| world.client("wiki").push(&[]).send().get("request_uri"),
        |world, _, uri| world.client("wiki").authorize(&[("request_uri", &uri)]).send().is_ok(),
    );
}

#[test]
fn a_pushed_request_that_was_opened_lasts_half_an_hour_in_that_browser() {
    let open = |world: &World, browser: &Browser, uri: &str| {
        world.client("wiki").authorize(&[("request_uri", uri)]).via(browser).send()
    };
    assert_lasts(
        30 * MINUTE,
        |world, browser| {
            let uri = world.client("wiki").push(&[]).send().get("request_uri");
            open(world, browser, &uri).ok();
            uri
        },
        |world, browser, uri| open(world, browser, &uri).is_ok(),
    );
}

#[test]
fn a_longer_access_token_lifetime_holds_in_full_for_a_grants_last_token() {
    let mut world = World::new();
    let token = world.client("wiki").sign_in(&Browser::default()).get("refresh_token");
    world.reconfigure("ttl: {access_token: 1h}");
    world.wait(30 * DAY - SECOND);
    let token = world.client("wiki").refresh(&token).send().get("access_token");
    world.wait(HOUR - SECOND);
    assert!(world.is_active(&token));
}

#[test]
fn a_device_and_its_user_have_ten_minutes() {
    assert_lasts(
        10 * MINUTE,
        |world, _| world.client("tv").start_device(),
        |world, _, device| {
            let found =
                world.get("/device", &[("user_code", &device.get("user_code"))]).send().is_ok();
            let told = world.client("tv").poll(&device.get("device_code")).send().outcome();
            assert_eq!(told, if found { "authorization_pending" } else { "expired_token" });
            found
        },
    );
}
