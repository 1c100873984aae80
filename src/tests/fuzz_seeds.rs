//! The fuzz targets pass on their seeds. To keep a finding as a test, add it to `fuzz/seeds/`.

use std::fs;

use crate::fuzzing;

macro_rules! targets {
    ($($target:ident),*) => {$(
        #[test]
        fn $target() {
            let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/fuzz/seeds/", stringify!($target));
            for seed in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                println!("{}", seed.display());
                fuzzing::$target(&fs::read(seed).unwrap());
            }
        }
    )*};
}

targets!(buckets, configuration, jose, key_files, matching, params, requests, templates, webauthn);
