//! Digests that prove something: PKCE, DPoP, `at_hash` and client secrets.

use wasm_bindgen_test::wasm_bindgen_test;

use super::vector;
use crate::base::crypto::{ClientSecrets, SecretDigest};
use crate::base::encoding::Members;
use crate::base::error::Result;
use crate::base::http::{Method, Params, Request};
use crate::base::jose::Jws;
use crate::base::time::Timestamp;
use crate::config::Endpoint;
use crate::oauth::clients::{Proof, Target};
use crate::oauth::grants::{Challenge, Grant};
use crate::oauth::tokens::id_token;
use crate::tests::support::{VERIFIER, World};

const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
const JKT: &str = "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I";

/// The `jkt` of one of RFC 9449's proofs, at a provider that is where and when the RFC says.
fn read_proof(figure: &str, access_token: Option<&str>) -> Result<String> {
    let (settings, method, endpoint) = match access_token {
        None => ("issuer: https://server.example.com", Method::Post, Endpoint::Token),
        Some(_) => (
            "{issuer: 'https://resource.example.org', endpoints: {userinfo: /protectedresource}}",
            Method::Get,
            Endpoint::Userinfo,
        ),
    };
    let world = World::with(settings);
    world.host.clock.set(Timestamp::from_secs(1_562_262_618));
    let headers = vec![("dpop".to_owned(), vector(figure))];
    let request = Request { method, headers, ..Request::default() };
    let cx = world.cx(&request);
    Ok(Proof::read(&cx, || Target::at(&cx, endpoint), access_token)?.unwrap().jkt)
}

#[wasm_bindgen_test(unsupported = test)]
fn the_verifier_of_rfc_7636_meets_its_challenge_and_no_other_does() {
    let sent =
        Params::from_iter([("code_challenge", CHALLENGE), ("code_challenge_method", "S256")]);
    let challenge = Challenge::read(&sent).unwrap().unwrap();
    assert_eq!(Challenge::of(VERIFIER).as_str(), CHALLENGE);
    assert!(challenge.verify(VERIFIER).is_ok());
    assert!(challenge.verify(CHALLENGE).is_err());
}

#[wasm_bindgen_test(unsupported = test)]
fn a_verifier_is_43_to_128_unreserved_characters() {
    let works = |verifier: String| Challenge::of(&verifier).verify(&verifier).is_ok();
    assert_eq!(
        [42, 43, 128, 129].map(|length| works("~".repeat(length))),
        [false, true, true, false]
    );
    assert!(!works("+".repeat(43)));
}

#[wasm_bindgen_test(unsupported = test)]
fn the_token_request_of_rfc_9449_gives_its_jkt() {
    assert_eq!(read_proof("rfc9449_figure2", None).unwrap(), JKT);
}

#[wasm_bindgen_test(unsupported = test)]
fn the_resource_request_of_rfc_9449_covers_its_access_token_alone() {
    let token = "Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU";
    assert_eq!(read_proof("rfc9449_figure13", Some(token)).unwrap(), JKT);
    let error = read_proof("rfc9449_figure13", Some("another")).unwrap_err();
    assert!(error.description().contains("its ath"));
}

#[wasm_bindgen_test(unsupported = test)]
fn at_hash_is_that_of_openid_connect_core() {
    // Its example is in RS256, which has the same digest.
    let world =
        World::with("{keys: [private_key: '${env.P256_KEY}'], id_token_headers: {alg: ES256}}");
    let request = Request::default();
    let cx = world.cx(&request);
    let (rp, access_token) =
        (cx.config.rp("spa").unwrap(), "jHkWEdUXMU1BwAsC4vtUsZwnNvTIxEl0z9K3vx5KF0Y");
    let jwt =
        id_token(&cx, rp, &Grant::default(), &Default::default(), None, access_token).unwrap();
    assert_eq!(Jws::parse(&jwt).unwrap().claims.text("at_hash"), Some("77QmUPtjPfzWtF2AnpK9RQ"));
}

#[wasm_bindgen_test(unsupported = test)]
fn a_secret_may_be_registered_by_its_digest_which_is_no_secret_itself() {
    let digest = "sha256:BA7816BF8F01CFEA414140DE5DAE2223B00361A396177A9CB410FF61F20015AD";
    let secrets =
        ClientSecrets::new([digest, "next"].map(|s| SecretDigest::parse(s).unwrap()).into());
    let accepted =
        ["abc", "next", digest, "ab", ""].map(|secret| secrets.accept(secret.as_bytes()));
    assert_eq!(accepted, [true, true, false, false, false]);
}
