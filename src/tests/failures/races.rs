//! Requests side by side, whose calls take turns in seeded random orders.

use std::cell::RefCell;
use std::time::Duration;

use crate::base::worker::poll_once;
use crate::tests::support::{Answer, Browser, Client, DAY, Draft, MINUTE, MOMENT, World};
use crate::tests::{etcd, for_seeds};

type Race<'a> = &'a mut dyn FnMut(&[&Draft]) -> Vec<Answer>;

/// Runs a scenario in many orders, and returns what each run returned.
pub fn in_any_order<T>(scenario: impl Fn(&World, Race) -> T) -> Vec<T> {
    let outcomes = RefCell::new(Vec::new());
    for_seeds(16, |rng| {
        let world = etcd::world();
        let outcome = scenario(&world, &mut |requests| race(&world, requests, rng));
        outcomes.borrow_mut().push(outcome);
    });
    outcomes.into_inner()
}

fn race(world: &World, requests: &[&Draft], rng: &mut fastrand::Rng) -> Vec<Answer> {
    let mut tasks: Vec<_> = requests.iter().map(|request| (request.start(), None)).collect();
    // At equal speeds, the request that makes fewer calls would nearly always win.
    let turns: Vec<_> = (0..tasks.len()).flat_map(|task| vec![task; 1 << rng.u8(..6)]).collect();
    // While time stands still, the requests share calls. If it flies, they overtake each other.
    let pace = if rng.u8(..4) == 0 { Duration::ZERO } else { 10 * MOMENT };
    while tasks.iter().any(|(_, answer)| answer.is_none()) {
        if let (task, answer @ None) = &mut tasks[turns[rng.usize(..turns.len())]] {
            world.wait(pace);
            *answer = poll_once(task.as_mut());
        }
    }
    tasks.into_iter().filter_map(|(_, answer)| answer).collect()
}

/// A race proves something only if each side won it at least once.
pub fn assert_both_won(wins: &[bool]) {
    assert!(wins.contains(&true) && wins.contains(&false), "one order never occurred: {wins:?}");
}

fn successes(answers: &[Answer]) -> usize {
    answers.iter().filter(|answer| answer.is_ok()).count()
}

#[test]
fn one_redemption_of_a_code_succeeds_and_the_pipe_keeps_no_token_of_it() {
    in_any_order(|world, race| {
        let vault = world.client("vault");
        let redemption = vault.redeem(&vault.code(&Browser::default(), &[]));
        assert_eq!(successes(&race(&[&redemption; 3])), 1);
        assert!(world.services.kept.borrow().is_empty());
    });
}

#[test]
fn one_use_of_a_pushed_request_or_a_proof_succeeds() {
    in_any_order(|world, race| {
        let (wiki, job, browser) = (world.client("wiki"), world.client("job"), Browser::default());
        wiki.code(&browser, &[]);
        let request_uri = wiki.push(&[]).send().get("request_uri");
        for once in [
            wiki.authorize(&[("request_uri", &request_uri)]).via(&browser),
            job.machine_token(&[]).header("dpop", &job.proof()),
        ] {
            assert_eq!(successes(&race(&[&once; 3])), 1);
        }
    });
}

#[test]
fn tabs_that_refresh_together_all_get_a_current_token() {
    in_any_order(|world, race| {
        let wiki = world.client("wiki");
        let refresh = wiki.refresh(&wiki.sign_in(&Browser::default()).get("refresh_token"));
        let answers = race(&[&refresh; 3]);
        world.wait(MINUTE);
        for tokens in answers {
            let introspection =
                wiki.post("/introspect", &[("token", &tokens.get("refresh_token"))]);
            assert_eq!(introspection.send().json()["active"], true);
        }
    });
}

#[test]
fn a_refresh_does_not_outrun_a_revocation() {
    for id in ["wiki", "vault"] {
        let refresh_won = in_any_order(|world, race| {
            let client = world.client(id);
            let token = client.sign_in(&Browser::default()).get("refresh_token");
            let answers = race(&[&client.revoke(&token), &client.refresh(&token)]);
            assert!(answers[0].is_ok());
            let Some(access_token) = answers[1].find("access_token") else {
                assert_eq!(answers[1].outcome(), "invalid_grant");
                return false;
            };
            assert!(!world.is_active(&access_token));
            assert!(!client.refresh(&answers[1].get("refresh_token")).send().is_ok());
            true
        });
        assert_both_won(&refresh_won);
    }
}

#[test]
fn nor_does_one_that_makes_the_only_record_and_persists_its_token_again() {
    for refreshes in 0..2 {
        let refresh_won = in_any_order(|world, race| {
            let vault = world.client("vault");
            let code = vault.code(&Browser::default(), &[("scope", "openid offline_access")]);
            let public = Client { secret: None, ..vault };
            let mut token = public.redeem(&code).send().get("refresh_token");
            for _ in 0..refreshes {
                token = public.refresh(&token).send().get("refresh_token");
            }
            world.services.kept.borrow_mut().retain(|own, _| *own == token);
            world.wait(DAY);
            let refresh = vault.refresh(&token).header("dpop", &vault.proof());
            let answers = race(&[&vault.revoke(&token), &refresh]);
            assert!(answers[0].is_ok());
            assert!(world.services.kept.borrow().is_empty());
            let access_token = answers[1].find("access_token");
            access_token.inspect(|token| assert!(!world.is_active(token))).is_some()
        });
        assert_both_won(&refresh_won);
    }
}

#[test]
fn single_sign_on_does_not_outrun_a_logout() {
    let sign_on_won = in_any_order(|world, race| {
        let (wiki, spa, browser) = (world.client("wiki"), world.client("spa"), Browser::default());
        let logout = spa.log_out(&spa.sign_in(&browser).get("id_token")).via(&browser);
        let answers = race(&[&logout, &wiki.authorize(&[]).via(&browser)]);
        let Some(code) = answers[1].find("code") else {
            assert_eq!(world.host.calls_to("/backchannel"), 0);
            return false;
        };
        assert_eq!(wiki.redeem(&code).send().outcome(), "invalid_grant");
        assert_eq!(world.host.calls_to("/backchannel"), 1);
        true
    });
    assert_both_won(&sign_on_won);
}

#[test]
fn a_redemption_leaves_the_pipe_no_token_that_a_logout_has_missed() {
    let redemption_won = in_any_order(|world, race| {
        let (vault, browser) = (world.client("vault"), Browser::default());
        let logout = vault.log_out(&vault.sign_in(&browser).get("id_token"));
        let answers = race(&[&logout, &vault.redeem(&vault.code(&browser, &[]))]);
        assert!(world.services.kept.borrow().is_empty());
        answers[1].is_ok()
    });
    assert_both_won(&redemption_won);
}

#[test]
fn guesses_side_by_side_get_no_more_than_their_share() {
    in_any_order(|world, race| {
        let browser = Browser::default();
        let form = world.client("wiki").authorize(&[]).via(&browser).send().form();
        let guess = |number: u8| world.enter_password(&form, &number.to_string()).via(&browser);
        for number in 0..8 {
            guess(number).send();
        }
        race(&[8, 9, 10, 11].map(guess).each_ref());
        assert_eq!(world.host.calls_to("/passwords"), 10);
    });
}

#[test]
fn replicas_that_start_together_agree_on_the_epoch() {
    in_any_order(|world, race| {
        let answers = race(&[&world.client("job").machine_token(&[]); 3]);
        assert!(answers.iter().all(|tokens| world.is_active(&tokens.get("access_token"))));
    });
}
