//! Wrong guesses, and how they drain.

use crate::tests::for_seeds;
use crate::tests::support::{Answer, Browser, DAY, MINUTE, MOMENT, PASSWORD, SECOND, World};

/// On a new page, since one page takes only five.
fn guess_in(world: &World, browser: &Browser, username: &str, password: &str) -> Answer {
    let page = world.client("spa").authorize(&[("prompt", "login")]).via(browser).send();
    world
        .submit(&page.form(), &[("username", username), ("password", password)])
        .via(browser)
        .send()
}

fn guess(world: &World, username: &str, password: &str) -> Answer {
    guess_in(world, &Browser::default(), username, password)
}

/// Guesses until it is throttled, and says how many guesses were checked.
fn use_up(world: &World, username: &str) -> usize {
    (0..100).take_while(|_| guess(world, username, "wrong").status() == 200).count()
}

#[test]
fn a_name_has_ten_guesses_and_gets_one_back_each_minute() {
    let world = World::new();
    assert_eq!(use_up(&world, "alice"), 10);
    world.wait(MINUTE - MOMENT);
    assert_eq!(use_up(&world, "alice"), 0);
    world.wait(MOMENT);
    assert_eq!(use_up(&world, "alice"), 1);
    world.wait(DAY);
    assert_eq!(use_up(&world, "alice"), 10);
}

#[test]
fn retry_after_is_when_the_owner_gets_in_however_many_knock_meanwhile() {
    let world = World::new();
    use_up(&world, "alice");
    for seconds_left in ["60", "40", "20"] {
        assert!(guess(&world, "alice", PASSWORD).headers("retry-after").eq([seconds_left]));
        world.wait(20 * SECOND);
    }
    guess(&world, "alice", PASSWORD).ok();
}

#[test]
fn the_right_password_and_an_outage_neither_cost_nor_return_a_guess() {
    let world = World::with("throttle: {user: {attempts: 3}}");
    guess(&world, "alice", "wrong");
    guess(&world, "alice", PASSWORD).ok();
    world.host.take_down("pipes");
    assert_eq!(guess(&world, "alice", "wrong").status(), 503);
    world.host.recover();
    assert_eq!(use_up(&world, "alice"), 2);
}

#[test]
fn case_and_spacing_earn_no_more_guesses() {
    let world = World::with("throttle: {user: {attempts: 1}}");
    assert_eq!(["alice", "ALICE", "a lice", "bob"].map(|name| use_up(&world, name)), [1, 0, 0, 1]);
}

#[test]
fn an_address_is_a_whole_ipv4_address_or_an_ipv6_network() {
    let world = World::with("throttle: {address: {attempts: 1}}");
    for (address, guesses) in [
        ("192.0.2.1", 1),
        ("[::ffff:192.0.2.1]", 0),
        ("192.0.2.2", 1),
        ("[2001:db8::1]", 1),
        ("[2001:db8::ffff:2]", 0),
        ("[2001:db8:0:1::1]", 1),
    ] {
        world.move_to(address);
        assert_eq!(use_up(&world, address), guesses, "{address}");
    }
}

#[test]
fn a_browser_is_spared_others_guessing_for_90_days() {
    for (age, status) in [(90 * DAY - MOMENT, 303), (90 * DAY, 429)] {
        let (world, browser) = (World::with("throttle: {user: {attempts: 1}}"), Browser::default());
        guess_in(&world, &browser, "alice", PASSWORD).ok();
        world.wait(age);
        use_up(&world, "alice");
        assert_eq!(guess_in(&world, &browser, "alice", PASSWORD).status(), status);
    }
}

#[test]
fn no_pattern_of_guessing_beats_the_rate() {
    for_seeds(3, |rng| {
        let (world, mut seconds) = (World::new(), 0);
        for _ in 0..60 {
            let pause = rng.usize(..40);
            world.wait(pause as u32 * SECOND);
            seconds += pause;
            guess(&world, "alice", &rng.u8(..3).to_string());
            assert!(world.host.calls_to("/passwords") <= 10 + seconds / 60);
        }
    });
}
