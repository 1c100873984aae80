//! What the targets in `fuzz/` run. Each takes any bytes, and panics if a rule is broken.

#[cfg(not(test))]
#[path = "support/mod.rs"]
#[allow(dead_code, unused_imports)]
mod support;

use std::collections::BTreeMap;

use serde_json::{Value, json};
use support::passkey::SoftPasskey;
use support::{Answer, Browser, Draft, MINUTE, SECOND, TestHost, World, env, keys, readers};

use crate::base::crypto::sha256;
use crate::base::encoding::{Object, json_object, to_json};
use crate::base::host::{Host, Metrics, Reply};
use crate::base::http::{FORM, Method, Params, encode_form};
use crate::base::jose::{Alg, Expected, Jws, KeyFile, KeySet, PublicKey};
use crate::base::webauthn::{Assertion, Ceremony, Passkey};
use crate::base::worker::block_on;
use crate::config::templates::{Facts, GlobalState, Template, expand_env, parse_path};
use crate::config::{self, Role, StoreConfig, document};
use crate::endpoints::Provider;
use crate::login::authenticators::TYPES;
use crate::runtime::store::{Expect, Key, RecordKind, Store, Write};

#[cfg(test)]
use crate::tests::support;

/// A form reads as another parser reads it, and survives being written again.
pub fn params(data: &[u8]) {
    let Ok(params) = Params::parse(data) else { return };
    let pairs: Vec<_> = params.iter().collect();
    let theirs = form_urlencoded::parse(data).filter(|(_, value)| !value.is_empty());
    assert!(theirs.eq(pairs.iter().map(|&(name, value)| (name.into(), value.into()))));
    let again = Params::parse(encode_form(&pairs).as_bytes());
    assert!(again.is_ok_and(|again| again.iter().eq(pairs)));
}

/// A document gives a provider that can start, or faults that each fit on a line.
pub fn configuration(data: &[u8]) {
    let document = document::parse(data).map_err(|fault| vec![fault]);
    match document.and_then(|document| config::load(document, &env, TYPES)) {
        Ok(Role::Provider(config)) => drop(Provider::new(*config, &TestHost::new())),
        Ok(Role::Hold) => {}
        Err(faults) => {
            assert!(!faults.is_empty());
            assert!(faults.iter().all(|fault| is_one_line(&fault.to_string())));
        }
    }
}

/// The first line is a template, and the second the JSON that it reads. No claim is ever `null`.
pub fn templates(data: &[u8]) {
    thread_local! {
        static WORLD: World = World::new();
    }
    let [text, item] = lines(data);
    let text = String::from_utf8_lossy(text);
    assert!(parse_path(&text).is_none_or(|path| !path.is_empty()));
    assert!(text.contains("${") || expand_env(&text, &env).is_ok_and(|same| same == text));
    let Ok(template) = Template::parse(&text, &env) else { return };
    let state =
        &GlobalState { item: json_object(item).unwrap_or_default(), ..GlobalState::default() };
    WORLD.with(|world| {
        let Some(rp) = world.provider.config().rp("wiki") else { return };
        let facts = Facts {
            client_id: &rp.id,
            app_tag: &rp.app_tag,
            subject: "alice",
            sid: None,
            state,
            request: &Object::new(),
        };
        let value = template.render(&facts);
        assert_ne!(value, Some(Value::Null));
        assert!(!template.is_constant() || value == template.constant());
    });
}

/// A key that loads signs what its published form verifies.
pub fn key_files(data: &[u8]) {
    let Ok(key) = KeyFile::parse(&String::from_utf8_lossy(data)) else { return };
    let alg = key.public.default_alg();
    let signature = key.private.sign(alg, data).unwrap_or_default();
    let published = PublicKey::from_jwk(&key.public.to_jwk());
    assert!(published.is_ok_and(|public| keys::verifies(&public, alg, data, &signature)));
}

/// The lines are a JOSE header, claims and a JWK. The first two are signed here, so that what
/// comes after a good signature is reached too. A JWT that verifies is signed.
pub fn jose(data: &[u8]) {
    thread_local! {
        static KEY: KeyFile = keys::key(keys::ED25519);
    }
    let [header, claims, jwk] = lines(data);
    let signed = KEY.with(|key| keys::jws(key, Alg::EdDsa, header, claims));
    let jwk = json_object(jwk).unwrap_or_default();
    let mut set = KeySet::default();
    set.add(&jwk).ok();
    let now = TestHost::new().now();
    let expected = Expected {
        issuer: Some("i"),
        types: &[],
        audiences: &["a"],
        nonce: None,
        now,
        clock_skew: MINUTE,
    };
    for compact in [&*signed, &String::from_utf8_lossy(header)] {
        let Ok(jws) = Jws::parse(compact) else { continue };
        let is_signed = PublicKey::from_jwk(&jwk).is_ok_and(|key| jws.is_signed_by(&key));
        if set.verify(&jws, &expected).is_ok() {
            assert!(is_signed);
            assert_eq!(jws.claims.get("iss"), Some(&json!("i")));
            let expires = jws.claims.get("exp").and_then(Value::as_f64);
            assert!(expires.is_some_and(|expires| expires + 61.0 > now.secs() as f64));
        }
    }
}

/// The input is an attestation object, and also an authenticator's data. A passkey that registers can
/// be kept and read again, and data that is signed is accepted only if it is for this domain.
pub fn webauthn(data: &[u8]) {
    let ceremony = &Ceremony { rp_id: "id.example.com", origin: String::new(), challenge: b"once" };
    let [create, get] =
        ["webauthn.create", "webauthn.get"].map(|kind| SoftPasskey::client_data(ceremony, kind));
    let device = SoftPasskey::new(keys::ED25519);
    let signature = &device.sign(data, &get);
    let assertion = &Assertion { client_data: &get, authenticator_data: data, signature };
    if let Ok(passkey) = ceremony.register(&create, data) {
        let kept = serde_json::from_slice::<Passkey>(&to_json(&passkey));
        assert!(
            kept.is_ok_and(
                |kept| kept.id == passkey.id && ceremony.verify(&kept, assertion).is_err()
            )
        );
    }
    let own = ceremony.register(&create, &device.attestation(ceremony));
    if own.and_then(|own| ceremony.verify(&own, assertion)).is_ok() {
        assert!(data.starts_with(&sha256(ceremony.rp_id)));
    }
}

/// Whatever another plugin writes over the store's buckets and counters, a write that succeeds can
/// be read back.
pub fn buckets(data: &[u8]) {
    let (host, key) = (TestHost::new(), Key::new(RecordKind::Grant, &[]));
    let worker = || Store::new(&StoreConfig::Embedded { max_bytes: 1 << 16 }, "");
    let replace = |store: &Store| {
        let get = || block_on(store.get(&host, &key)).ok().flatten();
        let expect = get().map_or(Expect::Absent, |stored| Expect::Version(stored.version));
        let write = Write::Put { value: b"value", expires: host.now() + MINUTE };
        if let Ok(written) = block_on(store.write(&host, &key, expect, write)) {
            assert!(written.is_some() && get().is_some_and(|stored| stored.value == b"value"));
        }
        host.advance(SECOND);
        block_on(store.maintain(Metrics { host: &host, prefix: "" }));
    };
    let running = worker();
    replace(&running);
    let Some((chosen, rubbish)) = data.split_first() else { return };
    for (bit, name) in (0..8).zip(host.shared_data().keys()) {
        if chosen >> bit & 1 == 1 {
            host.overwrite(name, rubbish);
        }
    }
    replace(&running);
    replace(&worker());
}

/// A script for the provider of `settings.yaml`, with one browser. Each line is one of:
///
/// - `METHOD TARGET [BODY]`, a request;
/// - `header NAME VALUE`, or `proof CLAIMS` for a signed DPoP proof, which the next request has;
/// - `pipes JSON`, what every pipe answers from then on;
/// - `wait SECONDS`.
///
/// `$code`, `$flow` and the like stand for the latest value of that name in an answer.
pub fn requests(data: &[u8]) {
    let (world, browser) = (World::new(), Browser::default());
    let (mut values, mut headers) = (BTreeMap::<&str, String>::new(), Vec::new());
    for line in String::from_utf8_lossy(data).lines().take(24) {
        let fill = |line: String, (name, value): (&&str, &String)| line.replace(name, value);
        let line = values.iter().fold(line.to_owned(), fill);
        // Envoy lets no control character through in a header.
        let line = line.replace(char::is_control, "");
        let (command, rest) = line.split_once(' ').unwrap_or_default();
        let (first, second) = rest.split_once(' ').unwrap_or((rest, ""));
        match command {
            "header" => headers.push((first.to_lowercase(), second.to_owned())),
            "proof" => {
                let claims = serde_json::from_str(rest).unwrap_or_default();
                headers.push(("dpop".to_owned(), keys::dpop_proof(&claims)));
            }
            "pipes" => {
                let body = rest.as_bytes().to_vec();
                world.host.serve("pipes", move |_, _| Ok(Reply::new(200, body.clone())));
            }
            "wait" => world.wait(rest.parse::<u32>().unwrap_or(0) * SECOND),
            method => {
                let mut draft = Draft::new(&world, Method::parse(method.as_bytes()), first);
                for (name, value) in headers.drain(..) {
                    draft = draft.header(&name, &value);
                }
                if draft.is_routed() {
                    let draft = draft.header("content-type", FORM).body(second.to_owned());
                    note(&draft.via(&browser).send(), &mut values);
                }
            }
        }
    }
    assert!(world.host.log.borrow().iter().all(|line| is_one_line(line)));
}

/// Checks an answer, and keeps what later requests may quote of it.
fn note(answer: &Answer, values: &mut BTreeMap<&str, String>) {
    const NAMES: [&str; 11] = [
        "$access_token",
        "$code",
        "$device_code",
        "$entry",
        "$flow",
        "$id_token",
        "$nonce",
        "$refresh_token",
        "$request_uri",
        "$state",
        "$user_code",
    ];
    const TARGETS: [&str; 3] = [
        "https://app.example/callback",
        "https://app.example/bye",
        "https://partner.example/authorize",
    ];
    assert!(answer.0.headers.iter().all(|(_, value)| is_one_line(value)));
    for location in answer.headers("location") {
        assert!(TARGETS.contains(&location.split('?').next().unwrap_or_default()));
    }
    assert!(!answer.body().contains("<injected") || answer.json().is_object());
    for name in NAMES {
        // A long `state` that quoted itself would grow without end.
        let value = answer.find(name.trim_start_matches('$')).filter(|value| !value.contains('$'));
        values.extend(value.map(|value| (name, value)));
    }
}

fn lines<const N: usize>(data: &[u8]) -> [&[u8]; N] {
    let mut lines = data.splitn(N, |&byte| byte == b'\n');
    std::array::from_fn(|_| lines.next().unwrap_or_default())
}

fn is_one_line(text: &str) -> bool {
    !text.bytes().any(|byte| byte < b' ')
}

/// A request that a guard lets on is under the same rule however a server reads it. The input is
/// eight bytes that pick the server's habits, then a host and a path.
pub fn matching(data: &[u8]) {
    thread_local! {
        static WORLD: World = World::with(readers::GUARDS);
    }
    let Some((habits, url)) = data.split_first_chunk::<8>() else { return };
    let Some((host, path)) = str::from_utf8(url).ok().and_then(|url| url.split_once('/')) else {
        return;
    };
    let path = format!("/{path}");
    WORLD.with(|world| readers::check_reading(world.provider.config(), host, &path, habits));
}
