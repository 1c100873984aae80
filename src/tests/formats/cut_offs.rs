//! Samples of what a cut-off must outlast and must reach, and their use at today's endpoints.

use serde_json::json;

use super::Snapshot;
use super::uses::{for_each_snapshot_with, sign_in_as};
use crate::base::host::Host;
use crate::base::worker::block_on;
use crate::oauth::cut_offs;
use crate::runtime::store::{Expect, Write};
use crate::tests::support::{Browser, DAY, World};

/// Their cut-offs are in one record.
const NEIGHBOURS: [&str; 2] = ["user-7268", "user-9383"];

fn cut_off(world: &World, subject: &str) {
    world.client("api").post("/revoke_user", &[("subject", subject)]).send().ok();
}

fn refresh_token_of(world: &World, user: &str) -> String {
    let code = sign_in_as(world, user, &Browser::default()).get("code");
    world.client("wiki").redeem(&code).send().get("refresh_token")
}

impl Snapshot {
    /// A record that no sealing secret opens, and one that has been written over such a record.
    pub(super) fn lasting_cut_offs(&mut self, world: &World) {
        assert_eq!(cut_offs::key(NEIGHBOURS[0]), cut_offs::key(NEIGHBOURS[1]));
        let expires = world.host.now() + 400 * DAY;
        for (name, user) in
            [("unopened_cut_off", "forgotten"), ("everyones_cut_off", NEIGHBOURS[0])]
        {
            self.text(name, refresh_token_of(world, user));
            let (store, key) = (&world.provider.runtime.store, cut_offs::key(user));
            let write = Write::Put { value: b"sealed with a secret that has gone", expires };
            block_on(store.write(&world.host, &key, Expect::Absent, write)).unwrap().unwrap();
        }
        cut_off(world, NEIGHBOURS[1]);
    }

    /// Machines' tokens for a user, and a token that a pipe keeps for a self-registered client.
    pub(super) fn tokens_that_a_cut_off_must_find(&mut self, world: &World) {
        for id in ["stand-in", "jwt-stand-in"] {
            self.text(id, world.client(id).machine_token(&[]).send().get("access_token"));
        }
        let registered = world.register(json!({"token_endpoint_auth_method": "none"}));
        let id = self.text("listed_client_id", registered.get("client_id"));
        world.client(&id).refresh("a token of another provider").send().ok();
    }
}

#[test]
fn a_cut_off_holds_without_the_secret_that_sealed_it() {
    for_each_snapshot_with("unopened_cut_off", |world, old| {
        let wiki = world.client("wiki");
        for (name, user) in
            [("unopened_cut_off", "forgotten"), ("everyones_cut_off", NEIGHBOURS[0])]
        {
            assert_eq!(wiki.refresh(&old.texts[name]).send().outcome(), "invalid_grant", "{name}");
            wiki.refresh(&refresh_token_of(world, user)).send().ok();
        }
    });
}

#[test]
fn a_machines_token_ends_with_the_user_whom_its_pipe_named() {
    for_each_snapshot_with("stand-in", |world, old| {
        let are_active = || ["stand-in", "jwt-stand-in"].map(|id| world.is_active(&old.texts[id]));
        assert_eq!(are_active(), [true, true]);
        cut_off(world, "alice");
        assert_eq!(are_active(), [false, false]);
    });
}

#[test]
fn the_revoke_pipe_is_told_of_a_users_self_registered_client() {
    for_each_snapshot_with("listed_client_id", |world, _| {
        let [for_anyone, for_the_user] = ["nobody", "migrant"].map(|subject| {
            world.host.calls.take();
            cut_off(world, subject);
            world.host.calls_to("/revoke")
        });
        assert_eq!(for_the_user, for_anyone + 1);
    });
}
