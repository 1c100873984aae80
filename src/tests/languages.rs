//! Which language a page is in.

use crate::tests::support::{Answer, World};

fn page(ui_locales: &str, accept_language: &str) -> Answer {
    let world = World::with(
        "
        branding:
          default_language: sv
          texts:
            sv: {sign_in: Logga in, cancel: Avbryt}
            pt: {sign_in: Iniciar, username: Utilizador}
            pt-BR: {sign_in: Entrar}
            ar-EG: {}
        ",
    );
    let request = world.client("wiki").authorize(&[("ui_locales", ui_locales)]);
    request.header("accept-language", accept_language).send()
}

#[track_caller]
fn assert_language(ui_locales: &str, accept_language: &str, expected: &str) {
    let page = page(ui_locales, accept_language);
    assert_eq!(page.headers("content-language").next(), Some(expected));
}

#[test]
fn the_application_outranks_the_browser_which_outranks_the_default() {
    assert_language("fi pt en", "en", "pt");
    assert_language("fi", "en", "en");
    assert_language("", "fi, *", "sv");
}

#[test]
fn the_browsers_weights_decide_and_then_its_order() {
    assert_language("", "en;q=0.5, pt; q=0.501", "pt");
    assert_language("", "en;q=0.5, pt;q=0.5", "en");
    assert_language("", "en;q=0, pt;q=x, ar;q=NaN", "sv");
}

#[test]
fn a_tag_matches_exactly_then_by_its_language_then_by_a_sibling() {
    assert_language("PT-br", "", "pt-BR");
    assert_language("pt-AO", "", "pt");
    assert_language("ar-SA", "", "ar-EG");
}

#[test]
fn a_missing_text_comes_from_the_parent_then_the_default_and_then_english() {
    let page = page("pt-BR", "");
    for text in [">Entrar<", ">Utilizador<", ">Avbryt<", ">Password<"] {
        assert!(page.body().contains(text), "{text}");
    }
}

#[test]
fn arabic_runs_from_right_to_left() {
    assert_eq!(["ar", "en"].map(|tag| page(tag, "").body().contains("dir=\"rtl\"")), [true, false]);
}
