//! Where a code may be sent.

use url::Url;

use crate::config::Config;
use crate::tests::support::load;
use crate::tests::{for_seeds, text_of};

fn config() -> Config {
    let applications = "
        rps:
          - &web
            client_id: web
            app_tag: staff
            redirect_uri: [https://a.example/cb?t=7, http://127.0.0.1/cb, 'http://[::1]:1/cb', 'app:/cb']
          - {<<: *web, client_id: native, application_type: native}
        ";
    load(applications).unwrap()
}

/// Whether the web application and the native one may use `uri`.
fn allowed(config: &Config, uri: &str) -> [bool; 2] {
    ["web", "native"].map(|id| config.rp(id).unwrap().redirect_uri(uri).is_some())
}

#[test]
fn a_uri_is_compared_to_the_letter() {
    let config = config();
    for own in ["https://a.example/cb?t=7", "http://127.0.0.1/cb", "app:/cb"] {
        assert_eq!(allowed(&config, own), [true; 2], "{own}");
    }
    for other in [
        "https://a.example/cb",
        "https://a.example/cb?t=7&u=8",
        "https://a.example/cb?t=7#",
        "https://a.example/%63b?t=7",
        "https://a.example/x/../cb?t=7",
        "https://a.example:443/cb?t=7",
        "https://A.example/cb?t=7",
        "http://a.example/cb?t=7",
    ] {
        assert_eq!(allowed(&config, other), [false; 2], "{other}");
    }
}

#[test]
fn a_native_application_may_choose_its_loopback_port_and_nothing_else() {
    let config = config();
    for own in ["http://127.0.0.1:49152/cb", "http://[::1]:65535/cb", "http://[::1]/cb"] {
        assert_eq!(allowed(&config, own), [false, true], "{own}");
    }
    for other in [
        "http://127.0.0.1:65536/cb",
        "http://127.0.0.1:+1/cb",
        "http://127.0.0.1:1/cb/",
        "http://127.0.0.1:1@a.example/cb",
        "http://127.0.0.2:1/cb",
        "http://localhost:1/cb",
        "https://127.0.0.1:1/cb",
    ] {
        assert_eq!(allowed(&config, other), [false; 2], "{other}");
    }
}

#[test]
fn a_browser_reads_whatever_is_allowed_as_the_registered_host_and_path() {
    const PIECES: &[&str] = &[":", "80", ":80", "@", "\\", "/", ".", "#", "?", "\t", "a.example"];
    let config = config();
    for_seeds(2000, |rng| {
        let uri = format!("http://127.0.0.1{}/cb", text_of(rng, PIECES, 4));
        if allowed(&config, &uri).contains(&true) {
            let mut url = Url::parse(&uri).unwrap();
            url.set_port(None).unwrap();
            assert_eq!(url.as_str(), "http://127.0.0.1/cb");
        }
    });
}
