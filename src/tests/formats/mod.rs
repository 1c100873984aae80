//! What an earlier release stored or issued still works. See `tests/fixtures/formats/README.md`.

mod cut_offs;
mod factors;
mod fields;
mod guards;
mod record;
mod upstreams;
mod uses;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::etcd::Prefix;
use super::support::{Browser, Form, World, settings};
use crate::base::encoding::from_base64url;
use crate::base::time::Timestamp;

const SETS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/formats");

#[derive(Clone, Copy, Debug)]
enum Backend {
    Embedded,
    Etcd,
}

/// All that a provider had stored and handed out at one moment.
#[derive(Default, Serialize, Deserialize)]
struct Snapshot {
    now: Timestamp,
    /// Shared data, or etcd under its prefix, with the values in base64url.
    store: BTreeMap<String, String>,
    /// The refresh pipes' table.
    kept: BTreeMap<String, String>,
    /// The factors pipe's table.
    #[serde(default)]
    factors: BTreeMap<String, String>,
    browsers: BTreeMap<String, Browser>,
    forms: BTreeMap<String, Form>,
    /// Codes, tokens and the like.
    texts: BTreeMap<String, String>,
    /// What introspection said of the tokens that were active.
    introspected: BTreeMap<String, Value>,
}

impl Backend {
    const ALL: [Self; 2] = [Self::Embedded, Self::Etcd];

    fn file(self, set: &Path) -> PathBuf {
        set.join(format!("{self:?}.json").to_lowercase())
    }
}

impl Snapshot {
    /// Today's provider, in the state that the snapshot has.
    fn restore(&self, backend: Backend, config: &str) -> World {
        let pairs = self.store.iter().map(|(key, value)| (key, from_base64url(value).unwrap()));
        let world = match backend {
            Backend::Embedded => {
                // In another size, so that the stored number of buckets has to be read.
                let world = World::of(settings(config, "store: {type: embedded, max_bytes: 1MiB}"));
                pairs.for_each(|(key, value)| world.host.overwrite(key, &value));
                world
            }
            Backend::Etcd => {
                let prefix = Prefix::new();
                prefix.put(pairs);
                prefix.world(config)
            }
        };
        world.host.clock.set(self.now);
        // Or it would draw the snapshot's ids again.
        world.host.seed.set([1; 32]);
        world.services.kept.replace(self.kept.clone());
        world.services.factors.replace(self.factors.clone());
        world
    }
}

fn sets() -> Vec<PathBuf> {
    let entries = fs::read_dir(SETS).unwrap().map(|entry| entry.unwrap().path());
    let sets: Vec<_> = entries.filter(|path| path.is_dir()).collect();
    assert!(!sets.is_empty());
    sets
}

fn thaw(set: &Path, backend: Backend) -> (World, Snapshot) {
    println!("{}", backend.file(set).display());
    let old: Snapshot = serde_json::from_slice(&fs::read(backend.file(set)).unwrap()).unwrap();
    (old.restore(backend, &fs::read_to_string(set.join("settings.yaml")).unwrap()), old)
}

#[test]
#[ignore = "not a test: it writes the set that FORMATS names"]
fn freeze() {
    let set = Path::new(SETS).join(std::env::var("FORMATS").expect("name the set: FORMATS=v2"));
    let snapshots = Backend::ALL.map(|backend| (backend.file(&set), record::snapshot(backend)));
    fs::create_dir(&set).expect("a set is never overwritten");
    fs::write(set.join("settings.yaml"), record::config()).unwrap();
    write_json(&set.join("keys.json"), &fields::keys());
    for (file, snapshot) in snapshots {
        write_json(&file, &snapshot);
    }
}

fn write_json(file: &Path, value: &impl Serialize) {
    fs::write(file, serde_json::to_string_pretty(value).unwrap() + "\n").unwrap();
}
