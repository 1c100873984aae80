//! No spelling of a URL reaches a weaker rule.

use std::cell::Cell;

use crate::tests::support::load;
use crate::tests::support::readers::{GUARDS, check_reading};
use crate::tests::{for_seeds, text_of};

const PATH_PIECES: &[&str] = &[
    "/",
    "/",
    "/",
    "/admin",
    "/open",
    "/kiosk/x",
    "/x",
    "admin",
    "open",
    "kiosk",
    "/..",
    "/.",
    ".",
    "..",
    ";",
    ";x",
    "#",
    "?",
    "\\",
    "%2f",
    "%2F",
    "%5c",
    "%2e",
    "%2E%2e",
    "%25",
    "2e",
    "%00",
    "%09",
    "%20",
    "%3b",
    "%23",
    "%3f",
    "/%61dmin",
    "/ADMIN",
    "/Open",
    "/adm%C4%B1n",
    "/kio%C5%BFk",
    "%",
    "%ff",
    "é",
];
const HOST_PIECES: &[&str] =
    &["a.test", "b.test", "A.Test", "x.", "%61.test", ".", ":", ":80", ":x", "@", "x", ",", " "];

#[test]
fn a_path_that_is_let_on_is_under_the_same_rule_for_every_server() {
    let (config, let_on) = (load(GUARDS).unwrap(), Cell::new(0));
    for_seeds(40, |rng| {
        for _ in 0..500 {
            let target = format!("/{}", text_of(rng, PATH_PIECES, 6).trim_start_matches('/'));
            let target = if rng.u8(..8) == 0 { format!("/{target}") } else { target };
            let habits: Vec<_> = (0..8).map(|_| rng.u8(..)).collect();
            let host = ["a.test", "b.test", "x.b.test"][rng.usize(..3)];
            let_on.set(let_on.get() + usize::from(check_reading(&config, host, &target, &habits)));
        }
    });
    // Refusing everything would pass too, and so would having nothing to refuse.
    assert!((10_000..19_000).contains(&let_on.get()), "{} of 20,000", let_on.get());
}

#[test]
fn a_host_that_is_let_on_is_under_the_same_guard_for_every_server() {
    let (config, let_on) = (load(GUARDS).unwrap(), Cell::new(0));
    for_seeds(10, |rng| {
        for _ in 0..500 {
            let host = text_of(rng, HOST_PIECES, 3);
            let_on.set(let_on.get() + usize::from(check_reading(&config, &host, "/admin", &[0])));
        }
    });
    assert!((1000..4500).contains(&let_on.get()), "{} of 5,000", let_on.get());
}

#[test]
fn a_path_that_is_written_plainly_is_never_refused() {
    let config = load(GUARDS).unwrap();
    let segments = ["/admin", "/open", "/kiosk", "/x", "/a.b", "/~c", "/admins", "/.well-known"];
    for_seeds(500, |rng| {
        let target = text_of(rng, &segments, 5) + ["/", "/?a=/../admin;#"][rng.usize(..2)];
        assert!(check_reading(&config, "a.test", &target, &[0, 0]), "{target}");
    });
}
