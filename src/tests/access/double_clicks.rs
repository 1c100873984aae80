//! What works once lasts through a double click, and no further.

use super::gateway::{FACTORS, Gateway};
use crate::tests::support::{Answer, Browser, MINUTE, MOMENT, PASSWORD};

fn gateway() -> Gateway {
    Gateway::new(&format!(
        "{FACTORS}
rps:
  - {{client_id: wiki, client_secret: secret, ttl: {{pushed_request: 5s}}}}
  - {{client_id: tv, grant_types: 'urn:ietf:params:oauth:grant-type:device_code'}}"
    ))
}

fn sign_in(gateway: &Gateway, browser: &Browser, page: &Answer, user: &str) -> Answer {
    gateway.press(browser, page, &[("username", user), ("password", PASSWORD)])
}

/// Two pages that ask for the password, of one pushed request and of one device.
fn pages(gateway: &Gateway, browser: &Browser) -> [[Answer; 2]; 2] {
    let (wiki, device) = (gateway.client("wiki"), gateway.client("tv").start_device());
    let uri = wiki.push(&[]).send().get("request_uri");
    let pushed = || wiki.authorize(&[("request_uri", &uri)]).via(browser).send();
    let question = gateway.get("/device", &[("user_code", &device.get("user_code"))]).via(browser);
    let approved = || gateway.press(browser, &question.send(), &[("approve", "1")]);
    [[pushed(), pushed()], [approved(), approved()]]
}

#[test]
fn only_the_same_page_for_the_same_user_finishes_again_and_only_for_a_minute() {
    let (gateway, browser) = (&gateway(), &Browser::default());
    for [page, other] in pages(gateway, browser) {
        sign_in(gateway, browser, &page, "alice").ok();
        assert_eq!(sign_in(gateway, browser, &other, "alice").status(), 400);
        assert_eq!(sign_in(gateway, browser, &page, "bob").status(), 400);
        gateway.wait(MINUTE - MOMENT);
        sign_in(gateway, browser, &page, "alice").ok();
        gateway.wait(MOMENT);
        assert_eq!(sign_in(gateway, browser, &page, "alice").status(), 400);
    }
}

#[test]
fn a_device_can_be_denied_twice_but_not_approved_after_that() {
    let (gateway, browser) = (gateway(), &Browser::default());
    gateway.tokens("wiki", browser, &[]);
    let code = gateway.client("tv").start_device().get("user_code");
    let page = gateway.get("/device", &[("user_code", &code)]).via(browser).send();
    let statuses = ["deny", "deny", "approve"]
        .map(|button| gateway.press(browser, &page, &[(button, "1")]).status());
    assert_eq!(statuses, [200, 200, 400]);
}
