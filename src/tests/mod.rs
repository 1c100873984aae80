//! Tests of the crate from inside, for what real Envoy makes slow or cannot show at all.
//!
//! These drive whole requests. The unit tests of pure code lie beside it.

pub mod support;

#[cfg(not(target_family = "wasm"))]
mod access;
#[cfg(not(target_family = "wasm"))]
mod config;
#[cfg(not(target_family = "wasm"))]
mod etcd;
#[cfg(not(target_family = "wasm"))]
mod failures;
#[cfg(not(target_family = "wasm"))]
mod formats;
#[cfg(not(target_family = "wasm"))]
mod fuzz_seeds;
#[cfg(not(target_family = "wasm"))]
mod guards;
#[cfg(not(target_family = "wasm"))]
mod languages;
#[cfg(not(target_family = "wasm"))]
mod layers;
#[cfg(not(target_family = "wasm"))]
mod simulation;
#[cfg(not(target_family = "wasm"))]
mod store;
#[cfg(not(target_family = "wasm"))]
mod time;

/// Every variant of an enum: one that is left out is a compile error.
macro_rules! all {
    ($enum:ident: $($variant:ident),*) => {{
        let _exhaustive = |value| match value { $($enum::$variant => {})* };
        &[$($enum::$variant),*]
    }};
}

use all;

use crate::base::crypto::Purpose;

pub const PURPOSES: &[Purpose] = all!(Purpose:
    Record, Code, AccessToken, RefreshToken, ExternalGrant, DeviceCode, SessionCookie, KnownBrowser,
    SignIn, UpstreamSignIn, Logout, DeviceEntry, DeviceConfirmation, GuardSignIn, GuardCookie, ClientId, UpstreamLogout, Factor, SecondStep, Resumption, Account, Consent
);

/// Checks a property on `cases` random inputs, which are the same on every run.
pub fn for_seeds(cases: u64, property: impl Fn(&mut fastrand::Rng)) {
    for seed in 0..cases {
        // Shown only when the test fails.
        println!("seed {seed}");
        property(&mut fastrand::Rng::with_seed(seed));
    }
}

/// Up to `most` of `pieces`, end to end.
pub fn text_of(rng: &mut fastrand::Rng, pieces: &[&str], most: usize) -> String {
    (0..rng.usize(..=most)).map(|_| pieces[rng.usize(..pieces.len())]).collect()
}
