//! The second step over time: how long its pages last, what it leaves alone, and guessing at it.

use crate::base::crypto::{TimeStep, Totp};
use crate::base::host::Host;
use crate::tests::etcd::Prefix;
use crate::tests::support::{
    Answer, Browser, DAY, Draft, HOUR, MINUTE, MOMENT, Mishap, PASSWORD, SETTINGS, World, settings,
};

const FACTORS: &str = "
pipes: {passwords: {cluster: pipes, path: /passwords}, factors: {cluster: pipes, path: /factors}}
factors: {pipe_id: factors, encryption_secrets: an encryption secret that is only for tests}
authenticators: [{id: password, type: password, pipe_id: passwords}]
rps: [{client_id: wiki, client_secret: secret, redirect_uri: 'https://app.example/callback'}]
";

/// The page that asks Alice for a factor, or has her enrol one.
fn second_step(world: &World, browser: &Browser) -> Answer {
    let page = world.client("wiki").authorize(&[("acr_values", "mfa")]).via(browser).send();
    if !page.asks_for_password() {
        return page;
    }
    world.enter_password(&page.form(), PASSWORD).via(browser).send()
}

fn post<'w>(world: &'w World, browser: &'w Browser, page: &Answer, app: Totp) -> Draft<'w> {
    let code = app.code(TimeStep::at(world.host.now())).unwrap();
    world.submit(&page.form(), &[("code", &code)]).via(browser)
}

fn enrol(world: &World) -> Totp {
    let browser = &Browser::default();
    let page = second_step(world, browser);
    post(world, browser, &page, page.offered_app()).send().ok();
    world.wait(MINUTE);
    page.offered_app()
}

/// A browser that signed in before Alice had a factor, and her app.
fn signed_in(world: &World) -> (Browser, Totp) {
    let browser = Browser::default();
    world.client("wiki").sign_in(&browser);
    (browser, enrol(world))
}

#[test]
fn an_enrolment_page_lasts_30_minutes() {
    for (age, is_open) in [(30 * MINUTE - MOMENT, true), (30 * MINUTE, false)] {
        let (world, browser) = (&World::with(FACTORS), &Browser::default());
        let page = second_step(world, browser);
        world.wait(age);
        assert_eq!(post(world, browser, &page, page.offered_app()).send().is_ok(), is_open);
    }
}

#[test]
fn a_page_gives_its_answer_again_for_a_minute() {
    let (world, browser) = (&World::with(FACTORS), &Browser::default());
    let app = enrol(world);
    let post = post(world, browser, &second_step(world, browser), app);
    post.send().get("code");
    world.wait(MINUTE - MOMENT);
    post.send().get("code");
    world.wait(MOMENT);
    assert_eq!(post.send().outcome(), "invalid_request");
}

#[test]
fn a_step_up_neither_rewinds_the_idle_clock_nor_revives_an_idle_session() {
    for is_used in [true, false] {
        let world = &World::with(&format!("{FACTORS}ttl: {{session_idle: 10m}}"));
        let (wiki, (browser, app)) = (world.client("wiki"), signed_in(world));
        let page = second_step(world, &browser);
        for _ in 0..3 {
            world.wait(8 * MINUTE);
            assert!(!is_used || wiki.knows(&browser));
        }
        assert_eq!(post(world, &browser, &page, app).send().asks_for_password(), !is_used);
        world.wait(9 * MINUTE);
        assert_eq!(wiki.knows(&browser), is_used);
    }
}

#[test]
fn a_step_up_does_not_lengthen_a_session() {
    let world = &World::with(FACTORS);
    let (wiki, (browser, app)) = (world.client("wiki"), signed_in(world));
    world.wait(7 * HOUR);
    post(world, &browser, &second_step(world, &browser), app).send().get("code");
    world.wait(HOUR - MINUTE - MOMENT);
    assert!(wiki.knows(&browser));
    world.wait(MOMENT);
    assert!(!wiki.knows(&browser));
}

#[test]
fn fifty_wrong_codes_are_checked_in_30_days_though_the_owner_signs_in_meanwhile() {
    let world = &World::with(FACTORS);
    let (app, mut checked) = (enrol(world), 0);
    let step = 6 * HOUR;
    for _ in 0..=(30 * DAY).as_secs() / step.as_secs() {
        let (owner, thief) = (&Browser::default(), &Browser::default());
        post(world, owner, &second_step(world, owner), app).send();
        let guess =
            world.submit(&second_step(world, thief).form(), &[("code", "wrong")]).via(thief);
        checked += (0..100).take_while(|_| guess.send().status() == 200).count();
        world.wait(step);
    }
    assert_eq!(checked, 50);
}

#[test]
fn wherever_the_first_click_at_an_enrolment_stops_the_second_finishes_it() {
    let config = settings(SETTINGS, FACTORS).to_string();
    for mishap in [Mishap::HangUp, Mishap::Crash] {
        for calls in 0.. {
            println!("{mishap:?} after {calls} calls");
            let (world, browser) = (&Prefix::new().world(&config), &Browser::default());
            let wiki = world.client("wiki");
            wiki.sign_in(browser);
            let page = second_step(world, browser);
            let click = post(world, browser, &page, page.offered_app());
            click.send_despite(calls, mishap);
            let is_past_the_last = world.host.is_mishap_ahead();
            world.host.recover();

            let shown = click.send().ok();
            assert_eq!(shown.body().matches("<li><code>").count(), 10);
            assert_eq!(world.services.factors.borrow().len(), 11);
            world.submit(&shown.form(), &[("continue", "1")]).via(browser).send().get("code");
            if is_past_the_last {
                assert!(calls > 11);
                break;
            }
        }
    }
}
