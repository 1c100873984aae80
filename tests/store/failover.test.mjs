import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';

import { assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { ETCD, useFleet } from '../support/fleet.mjs';
import { send } from '../support/http.mjs';
import { together } from '../support/load.mjs';
import {
  assertSignedIn,
  assertSignedOut,
  assertUnavailable,
  logging,
  logOut,
  machine,
  metric,
  signIn,
  wikiApp,
} from '../support/steps.mjs';
import { until } from '../support/wait.mjs';
import { Traffic } from './traffic.mjs';

const { op, etcd, replicas, envoy } = await useFleet({
  members: 3,
  config: {
    store: ETCD,
    // Long enough for a retry after any election, however loaded the machine is.
    refresh_reuse_grace: '2m',
    ttl: { code: '5m' },
    rps: [wikiApp(), machine('job')],
  },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];

/** Waits until each replica counts all of etcd's members as healthy again. */
async function untilRecovered() {
  for (const replica of replicas) {
    const healthy = 'etcd.*membership_healthy';
    await until('a healthy etcd', async () => Object.values(await replica.envoy.stats(healthy))[0] === 3);
  }
}

describe('no grant is lost and no code works twice', () => {
  async function survive(crash, repair) {
    const traffic = await Traffic.start(wiki);
    try {
      await traffic.flow(50);
      await crash();
      await traffic.flow(50);
      await repair();
      await traffic.flow(50);
    } finally {
      await traffic.stop();
    }
    await traffic.assertNothingLostOrDoubled();
    await untilRecovered();
  }

  test('when an Envoy is killed during traffic, and comes back', () =>
    survive(
      () => envoy.kill(),
      () => envoy.start(),
    ));

  test('when etcd’s leader is killed during traffic, and comes back', () =>
    survive(
      async () => (await etcd.leader()).kill(),
      () => etcd.start(),
    ));
});

describe('with etcd down', () => {
  let user, code, machineToken, form;

  before(async () => {
    user = await signIn(wiki);
    code = await wiki.code();
    form = await wiki.start();
    machineToken = ok(await job.clientCredentials()).access_token;
    await etcd.kill();
  });
  after(() => etcd.start());

  test('whatever needs a record answers 503, never invalid_grant or "inactive"', async () => {
    assertUnavailable(await wiki.redeem(code));
    assertUnavailable(await wiki.refresh(user.refresh_token));
    assertUnavailable(await wiki.introspect(user.access_token));
    assertUnavailable(await job.introspect(machineToken));
    assertUnavailable(await op.userinfo(user.access_token));
  });

  test('neither revocation nor logout claims to have worked', async () => {
    assertUnavailable(await wiki.revoke(user.refresh_token));
    assertUnavailable(await job.revoke(machineToken));
    assertErrorPage(await logOut(op, user), 503, 'temporarily_unavailable');
  });

  test('nobody signs in, by session or by password', async () => {
    assertErrorPage(await wiki.start({}, { browser: user.browser }), 503, 'temporarily_unavailable');
    assert.equal((await form.signIn()).status, 503);
  });

  test('discovery, the JWKS and other traffic go on', async () => {
    assert.equal((await op.metadata()).issuer, op.issuer);
    assert.equal((await op.verify(user.id_token)).claims.sub, 'alice');
    assert.equal(ok(await send(`${envoy.origin}/shop`)).url, '/shop');
  });

  test('an Envoy starts all the same', async () => {
    await replicas[1].envoy.restart();
    assert.equal((await replicas[1].op.metadata()).issuer, op.issuer);
  });

  test('the metrics and the log say what is wrong', async () => {
    const outages = () => metric(envoy, 'oidc.store_calls.outcome.outage');
    const earlier = await outages();
    await logging(envoy, /warning.*the store failed: etcd/, () => replicas[0].op.userinfo(user.access_token));
    assert.equal(await outages(), earlier + 1);
  });

  test('it recovers unaided, and all that was refused now works', async () => {
    await etcd.start();
    await untilRecovered();
    ok(await wiki.redeem(code));
    await assertSignedIn(wiki, user);
    assert.equal(await job.isActive(machineToken), true);
    codeOf(await form.signIn());
  });
});

test('a member without a quorum vouches for nothing', async () => {
  const user = await signIn(wiki);
  await together(2, (index) => etcd.members[index].kill());

  const responses = await Promise.all([op.userinfo(user.access_token), wiki.introspect(user.refresh_token)]);
  responses.forEach(assertUnavailable);

  await etcd.start();
  await untilRecovered();
  await assertSignedIn(wiki, user);
});

const ignoreExpired = (error) => assert.match(error.message, /lease not found/);

test('an etcd that has lost its data signs people out, revives nothing, and takes new sign-ins', async () => {
  const user = await signIn(wiki);
  const revoked = ok(await job.clientCredentials()).access_token;
  ok(await job.revoke(revoked));

  for (const { ID } of (await etcd.call('lease/leases')).leases)
    await etcd.call('lease/revoke', { ID }).catch(ignoreExpired);
  await etcd.call('kv/deleterange', { key: btoa('\0'), range_end: btoa('\0') });

  await assertSignedOut(wiki, user);
  assertError(await wiki.redeem(user.code), 400, 'invalid_grant');
  for (const replica of replicas) {
    assert.equal(await replica.op.rp('job').isActive(revoked), false);
    await assertSignedIn(wiki, await signIn(replica.op.rp('wiki')));
    assert.equal(await job.isActive(ok(await replica.op.rp('job').clientCredentials()).access_token), true);
  }
});
