//! What is ended or used stays so for as long as it could be presented, and is then cleared away.

use crate::tests::support::{Browser, DAY, HOUR, MOMENT, SECOND, World};

#[test]
fn a_grant_that_was_ended_never_comes_back() {
    let (world, browser) = (World::new(), Browser::default());
    let (wiki, vault) = (world.client("wiki"), world.client("vault"));
    // The pipe keeps this token's row, since it is the next that is revoked.
    let revoked = vault.sign_in(&Browser::default()).get("refresh_token");
    vault.revoke(&vault.refresh(&revoked).send().get("refresh_token")).send().ok();
    let [own, kept] = [wiki, vault].map(|client| client.sign_in(&browser));
    wiki.log_out(&own.get("id_token")).via(&browser).send().ok();
    for wait in [HOUR, 8 * HOUR, 30 * DAY - 9 * HOUR - MOMENT, MOMENT, DAY] {
        world.wait(wait);
        for refresh in [
            vault.refresh(&revoked),
            vault.refresh(&kept.get("refresh_token")),
            wiki.refresh(&own.get("refresh_token")),
        ] {
            assert_eq!(refresh.send().outcome(), "invalid_grant");
        }
    }
}

#[test]
fn a_shorter_refresh_lifetime_does_not_let_older_grants_outlive_a_logout() {
    let (mut world, browser) = (World::new(), Browser::default());
    let tokens = world.client("wiki").sign_in(&browser);
    world.reconfigure("ttl: {refresh_token: 1h}");
    let wiki = world.client("wiki");
    wiki.log_out(&tokens.get("id_token")).via(&browser).send().ok();
    world.wait(DAY);
    assert_eq!(wiki.refresh(&tokens.get("refresh_token")).send().outcome(), "invalid_grant");
}

#[test]
fn a_longer_refresh_lifetime_does_not_let_a_later_redemption_outlive_a_logout() {
    let (mut world, browser) = (World::with("ttl: {refresh_token: 1h}"), Browser::default());
    let code = world.client("vault").code(&browser, &[("scope", "openid offline_access")]);
    world.reconfigure("{}");
    let tokens = world.client("vault").redeem(&code).send();
    world.client("vault").log_out(&tokens.get("id_token")).via(&browser).send().ok();
    // Only the mark stops this grant, once its client has lost the scope.
    world.reconfigure(
        "rps: [{client_id: vault, client_secret: secret, app_tag: staff, scopes: openid,
            refresh_token_persist_pipe_id: persist, refresh_token_resolve_pipe_id: resolve}]",
    );
    world.wait(DAY);
    let refresh = world.client("vault").refresh(&tokens.get("refresh_token"));
    assert_eq!(refresh.send().outcome(), "invalid_grant");
}

#[test]
fn a_logout_weeks_after_its_session_ends_the_grants_for_good() {
    let (mut world, browser) = (World::new(), Browser::default());
    let tokens = ["wiki", "vault"].map(|id| (id, world.client(id).sign_in(&browser)));
    world.wait(14 * DAY);
    world.reconfigure("ttl: {refresh_token: 1h}");
    world.client("wiki").log_out(&tokens[0].1.get("id_token")).send().ok();
    assert_eq!(world.host.calls_to("/backchannel"), 1);
    world.wait(DAY);
    for (id, tokens) in tokens {
        let refresh = world.client(id).refresh(&tokens.get("refresh_token"));
        assert_eq!(refresh.send().outcome(), "invalid_grant", "{id}");
    }
}

#[test]
fn a_revoked_token_or_a_used_proof_is_refused_for_as_long_as_it_could_be_shown() {
    let world = World::new();
    let (wiki, job, mesh) = (world.client("wiki"), world.client("job"), world.client("mesh"));
    let tokens = [(wiki, wiki.sign_in(&Browser::default())), (job, job.machine_token(&[]).send())];
    let tokens = tokens.map(|(client, tokens)| {
        client.revoke(&tokens.get("access_token")).send().ok();
        tokens.get("access_token")
    });
    let once = [
        job.machine_token(&[]).header("dpop", &job.proof()),
        mesh.machine_token_by(&mesh.assertion()),
    ];
    assert!(once.iter().all(|request| request.send().is_ok()));
    for _ in 0..15 {
        world.wait(30 * SECOND);
        assert!(!tokens.iter().any(|token| world.is_active(token)));
        assert!(!once.iter().any(|request| request.send().is_ok()));
    }
}

#[test]
fn a_lost_store_revives_nothing_and_spares_only_what_the_pipes_keep() {
    let (before, browser) = (World::new(), Browser::default());
    let code = before.client("wiki").code(&browser, &[]);
    let own = before.client("wiki").redeem(&code).send();
    let kept = before.client("vault").sign_in(&browser);
    let machine = before.client("job").machine_token(&[]).send();

    let after = World::new();
    after.wait(SECOND);
    after.host.seed.set(before.host.seed.get());
    after.services.kept.swap(&before.services.kept);
    let wiki = after.client("wiki");
    assert!(!wiki.knows(&browser));
    for request in [wiki.redeem(&code), wiki.refresh(&own.get("refresh_token"))] {
        assert_eq!(request.send().outcome(), "invalid_grant");
    }
    let renewed = after.client("vault").refresh(&kept.get("refresh_token")).send();
    let tokens = [own, kept, machine, renewed].map(|tokens| tokens.get("access_token"));
    assert_eq!(tokens.map(|token| after.is_active(&token)), [false, false, false, true]);
}

#[test]
fn a_month_later_nothing_is_left_in_the_store() {
    let (world, browser) =
        (World::with("store: {type: embedded, max_bytes: 64KiB}"), Browser::default());
    let (wiki, vault) = (world.client("wiki"), world.client("vault"));
    let pushed = wiki.push(&[]).send();
    let form =
        wiki.authorize(&[("request_uri", &pushed.get("request_uri"))]).via(&browser).send().form();
    world.enter_password(&form, "wrong").via(&browser).send();
    world.client("tv").start_device();
    let refresh = vault.refresh(&vault.sign_in(&browser).get("refresh_token"));
    refresh.header("dpop", &vault.proof()).send().ok();
    wiki.log_out(&wiki.sign_in(&browser).get("id_token")).via(&browser).send().ok();
    let spaces_in_use = || {
        for _ in 0..40 {
            world.wait(SECOND / 5);
            world.maintain();
        }
        let metrics = world.host.metrics.take();
        metrics.iter().filter(|&(name, &bytes)| name.contains("store_bytes") && bytes > 0).count()
    };
    assert_eq!(spaces_in_use(), 4);
    world.wait(31 * DAY);
    assert_eq!(spaces_in_use(), 0);
}
