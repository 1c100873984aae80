//! Serde passes over a field that it does not know, so a sample can open and still have lost one.
//! Here the frozen samples are unsealed, and held against those that today's code makes.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;

use super::{Backend, Snapshot, record, sets, thaw};
use crate::base::crypto::Purpose;
use crate::base::encoding::{base64url, from_base64url};
use crate::base::id::Id;
use crate::base::worker::block_on;
use crate::runtime::store::{Key, RecordKind, Space};
use crate::tests::support::World;
use crate::tests::{PURPOSES, all};

const KINDS: &[RecordKind] = all!(RecordKind:
    Session, Grant, TokenAlias, Epoch, RevokedToken, UsedAssertion, UsedProof, UsedCallback,
    PushedRequest, DeviceRequest, UserGuesses, AddressGuesses, TrustedRequest, SessionGrants,
    CutOffs, SessionList, SecondStep, UsedFactor, UserClients
);

/// What the samples are sealed to, apart from ids.
const CONTEXTS: [&str; 7] = [
    "",
    "tv",
    "password alice",
    "password bob",
    "wiki.test / wiki",
    "door.test / door",
    "guard_logout",
];

/// The path and type of each value in a JSON document.
type Fields = BTreeSet<String>;

/// A key of each kind, with its space.
pub fn keys() -> BTreeMap<String, String> {
    let entry = |&kind: &RecordKind| {
        let Key { space, hash, .. } = Key::slot(kind, "table", 16, 21);
        (format!("{kind:?}"), format!("{}/{}", space.name(), base64url(hash)))
    };
    KINDS.iter().map(entry).collect()
}

/// Every sealed value of a snapshot of etcd, opened. The embedded store has the same records.
fn unseal(world: &World, snapshot: &Snapshot) -> Vec<(Purpose, Vec<u8>)> {
    let sealer = &world.provider.config().sealer;
    let record = |name: &String| {
        let (path, hash) = name.rsplit_once('/').unwrap();
        let space = Space::ALL.into_iter().find(|space| path.ends_with(space.name()))?;
        let key = Key { space, hash: Id::parse(hash).unwrap().0, may_use_reserve: false };
        // One that had expired was still in etcd, whose leases go by the real clock.
        let stored = block_on(world.provider.runtime.store.get(&world.host, &key)).unwrap()?;
        Some((Purpose::Record, sealer.open(Purpose::Record, &key.hash, &stored.value)?))
    };
    let mut opened: Vec<_> = snapshot.store.keys().filter_map(record).collect();

    let cookies = snapshot.browsers.values().flat_map(|browser| browser.0.take().into_values());
    let hidden = snapshot.forms.values().flat_map(|form| form.hidden.values());
    let others = hidden.chain(snapshot.texts.values()).chain(snapshot.kept.values()).cloned();
    let values: Vec<_> = cookies
        .chain(others)
        .filter_map(|text| from_base64url(text.trim_start_matches("dyn_")))
        .collect();
    let browser_ids = values.iter().filter(|value| Id::from_bytes(value).is_some());
    let returned = snapshot.texts.get("returned_state");
    let returned = returned.map(|state| [&Id::parse(state).unwrap().0[..], b"partner"].concat());
    let contexts = CONTEXTS.map(str::as_bytes);
    let contexts: Vec<_> =
        browser_ids.chain(&returned).map(Vec::as_slice).chain(contexts).collect();
    for value in &values {
        let open = |&purpose| {
            Some((
                purpose,
                contexts.iter().find_map(|context| sealer.open(purpose, context, value))?,
            ))
        };
        opened.extend(PURPOSES.iter().find_map(open));
    }
    opened.extend(snapshot.factors.iter().map(|(context, data)| {
        let sealer = &world.provider.config().factors.as_ref().unwrap().sealer;
        let plain =
            sealer.open(Purpose::Factor, context.as_bytes(), &from_base64url(data).unwrap());
        (Purpose::Factor, plain.unwrap())
    }));
    opened
}

fn fields_of(path: &str, value: &Value) -> Fields {
    let leaf = |kind| Fields::from([format!("{path}: {kind}")]);
    match value {
        Value::Null => Fields::new(),
        Value::Bool(_) => leaf("flag"),
        Value::Number(_) => leaf("number"),
        Value::String(_) => leaf("text"),
        Value::Array(items) => {
            items.iter().flat_map(|item| fields_of(&format!("{path}[]"), item)).collect()
        }
        Value::Object(members) => members
            .iter()
            .flat_map(|(name, member)| fields_of(&format!("{path}.{name}"), member))
            .collect(),
    }
}

fn frozen() -> Vec<(Purpose, Vec<u8>)> {
    let thawed = sets().into_iter().map(|set| thaw(&set, Backend::Etcd));
    thawed.flat_map(|(world, old)| unseal(&world, &old)).collect()
}

/// Those of the values that are JSON.
fn documents(opened: &[(Purpose, Vec<u8>)]) -> BTreeSet<Fields> {
    let document = |(purpose, plain): &(Purpose, Vec<u8>)| {
        let json = if *purpose == Purpose::ExternalGrant { Id::split(plain)?.1 } else { plain };
        Some(fields_of(&format!("{purpose:?}"), &serde_json::from_slice(json).ok()?))
    };
    opened.iter().filter_map(document).collect()
}

/// The fields of each document of `these` that its nearest match among `those` lacks.
fn lacking(these: &BTreeSet<Fields>, those: &BTreeSet<Fields>) -> Fields {
    let nearest = |this: &Fields| those.iter().map(|that| this - that).min_by_key(Fields::len);
    these.iter().filter_map(nearest).flatten().collect()
}

#[test]
fn no_field_has_gone_and_none_is_unfrozen() {
    let today = record::snapshot(Backend::Etcd);
    let today = documents(&unseal(&today.restore(Backend::Etcd, &record::config()), &today));
    let frozen = documents(&frozen());
    assert_eq!(lacking(&frozen, &today), Fields::new(), "renamed, dropped or of another type");
    assert_eq!(lacking(&today, &frozen), Fields::new(), "new, so freeze another set");
}

#[test]
fn every_purpose_has_a_frozen_sample_that_opens() {
    let frozen = frozen();
    for purpose in PURPOSES {
        assert!(frozen.iter().any(|(own, _)| own == purpose), "{purpose:?}");
    }
}

#[test]
fn every_kind_of_record_keeps_its_key_and_its_space() {
    let mut frozen = BTreeSet::new();
    for set in sets() {
        let json = fs::read(set.join("keys.json")).unwrap();
        frozen.extend(serde_json::from_slice::<BTreeMap<String, String>>(&json).unwrap());
    }
    assert_eq!(BTreeSet::from_iter(keys()), frozen);
}
