//! What stops a replay where a passkey has no counter to do it.

use crate::tests::support::passkey::SoftPasskey;
use crate::tests::support::{Browser, Draft, MINUTE, PASSWORD, World, keys};

const FACTORS: &str = "
pipes: {passwords: {cluster: pipes, path: /passwords}, factors: {cluster: pipes, path: /factors}}
factors: {pipe_id: factors, encryption_secrets: an encryption secret that is only for tests}
authenticators: [{id: password, type: password, pipe_id: passwords}, {id: passkey, type: passkey}]
rps: [{client_id: wiki, client_secret: secret, redirect_uri: 'https://app.example/callback', require_mfa: true}]
";

fn synced() -> SoftPasskey {
    SoftPasskey::new(keys::ED25519)
}

fn enrol(world: &World, user: &str, passkey: SoftPasskey) {
    let browser = &Browser::default();
    let page = world.client("wiki").authorize(&[]).via(browser).send();
    let page = world
        .submit(&page.form(), &[("username", user), ("password", PASSWORD)])
        .via(browser)
        .send();
    let credential = passkey.answer(page.body(), user);
    world.submit(&page.form(), &[("credential", &credential)]).via(browser).send().ok();
}

/// The post of a new sign-in page, with a passkey that says that it is `user`'s.
fn sign_in<'w>(world: &'w World, browser: &'w Browser, user: &str) -> Draft<'w> {
    let page = world.client("wiki").authorize(&[("prompt", "login")]).via(browser).send();
    let credential = synced().answer(page.body(), user);
    let form =
        [("flow", &*page.get("flow")), ("authenticator", "passkey"), ("credential", &credential)];
    world.post("/login", &form).via(browser)
}

#[test]
fn a_counter_may_stay_at_zero_and_each_answer_still_works_once() {
    let (world, browser) = (&World::with(FACTORS), &Browser::default());
    enrol(world, "alice", synced());
    for _ in 0..2 {
        let post = sign_in(world, browser, "alice");
        post.send().get("code");
        for minutes in [0, 29] {
            world.wait(minutes * MINUTE);
            assert!(post.send().0.error.unwrap().reason().contains("challenge has been used"));
        }
        world.wait(2 * MINUTE);
        assert_eq!(post.send().outcome(), "invalid_request");
    }
}

#[test]
fn a_passkey_cannot_name_another_user() {
    let (world, browser) = (&World::with(FACTORS), &Browser::default());
    enrol(world, "alice", synced());
    // Under the same credential id, too.
    enrol(world, "bob", SoftPasskey::new(keys::P256));
    for user in ["bob", "nobody", "two\nlines"] {
        assert_eq!(sign_in(world, browser, user).send().outcome(), "access_denied");
    }
}
