import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertError, codeOf, ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useFleet } from '../support/fleet.mjs';
import { assertBurstIsBounded, guessInParallel } from '../support/guessing.mjs';
import { keepAlive, repeat, tally, together } from '../support/load.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { assertSignedIn, assertSignedOut, authorizeSilently, logOut, machine, signIn, wikiApp } from '../support/steps.mjs';

const rps = [wikiApp(), machine('job')];
const { op, ops, etcd, replicas, pipes } = await useFleet({
  members: 3,
  config: { rps, throttle: { user: { attempts: 4, period: '1h' }, address: { attempts: 12, period: '12h' } } },
  issuers: { tenant: { rps, store: { ...PATIENT_ETCD, prefix: '/tenants/7/' } } },
});
const [first, second] = replicas.map((replica) => replica.op);

describe('two Envoys on three members of etcd', () => {
  test('a flow works with each of its five steps sent to either, in all 32 ways', async () => {
    await repeat(2 ** 5, async (route) => {
      let step = 0;
      const routed = op.via(() => ({ port: replicas[(route >> step++) & 1].envoy.port }));
      const wiki = routed.rp('wiki');

      const form = await wiki.start();
      const code = codeOf(await form.signIn(`user-${route}`));
      const issued = ok(await wiki.redeem(code));
      const refreshed = ok(await wiki.refresh(issued.refresh_token));
      assert.equal(ok(await routed.userinfo(refreshed.access_token)).sub, `user-${route}`);
      assert.equal(step, 5);
    });
  });

  test('of 50 simultaneous redemptions across both, exactly one succeeds, 200 times over', async () => {
    const wiki = op.via(keepAlive()).rp('wiki');
    const browser = op.browser();
    await repeat(200, async (round) => {
      const code = await wiki.code({}, { browser });
      const responses = await together(50, () => wiki.redeem(code));
      assert.deepEqual(tally(responses), { 200: 1, invalid_grant: 49 }, `round ${round}`);
    });
  });

  test('two tabs that refresh at once, one on each, both keep the grant', async () => {
    const { refresh_token } = await signIn(first.rp('wiki'));
    const responses = await together(2, (index) => replicas[index].op.rp('wiki').refresh(refresh_token));
    for (const response of responses) ok(await op.userinfo(ok(response).access_token));
  });

  test('wrong passwords count together, whichever replica gets them', async () => {
    assert.deepEqual(tally(await guessInParallel(op, pipes, Array(12).fill('carol'))), { 200: 4, 429: 8 });
  });

  test('a burst of guesses from one address is paid for in full, though they race for its counter', () =>
    assertBurstIsBounded(op.via({ localAddress: '127.0.1.1' }), pipes, { guesses: 60, workers: 4 }));
});

describe('what ends on one replica has ended at once on the other', () => {
  // Each test first uses the token on the other replica, so that a cache there would show.
  for (const [direction, here, there] of [
    ['first to second', first, second],
    ['second to first', second, first],
  ]) {
    test(`an access token, ${direction}`, async () => {
      const { access_token } = await signIn(here.rp('wiki'));
      ok(await there.userinfo(access_token));
      ok(await here.rp('wiki').revoke(access_token));
      assertError(await there.userinfo(access_token), 401, 'invalid_token');
    });

    test(`a refresh token and its grant, ${direction}`, async () => {
      const user = await assertSignedIn(there.rp('wiki'), await signIn(here.rp('wiki')));
      ok(await here.rp('wiki').revoke(user.refresh_token));
      assertError(await there.rp('wiki').refresh(user.refresh_token), 400, 'invalid_grant');
      assert.equal(await there.rp('wiki').isActive(user.access_token), false);
    });

    test(`a machine token, ${direction}`, async () => {
      const { access_token } = ok(await here.rp('job').clientCredentials());
      assert.equal(await there.rp('job').isActive(access_token), true);
      ok(await here.rp('job').revoke(access_token));
      assert.equal(await there.rp('job').isActive(access_token), false);
    });

    test(`a session, ${direction}`, async () => {
      const user = await assertSignedIn(there.rp('wiki'), await signIn(here.rp('wiki')));
      const stolen = { jar: user.browser.jar.cloneSync() };
      await logOut(here, user);
      await assertSignedOut(there.rp('wiki'), { ...user, browser: stolen });
    });
  }
});

describe('what etcd holds', () => {
  test('100 sign-ins share a few leases, and no record that expires goes without one', async () => {
    const known = new Set((await etcd.records()).map(({ key }) => key));
    const wiki = op.via(keepAlive()).rp('wiki');
    await repeat(100, (index) => signIn(wiki, `crowd-${index}`), { lanes: 8 });

    const added = (await etcd.records()).filter(({ key }) => !known.has(key));
    const leases = new Set(added.map(({ lease }) => lease));
    assert.ok(added.length >= 200, `${added.length} records`);
    assert.ok(!leases.has(undefined));
    assert.ok(leases.size <= 10, `${leases.size} leases`);
  });

  test('a record is cleared away after its lifetime, and at most a quarter later', async () => {
    const known = new Set((await etcd.records()).map(({ key }) => key));
    await ops.tenant.rp('wiki').code();
    const added = (await etcd.records('/tenants/7/')).filter(({ key }) => !known.has(key) && key.includes('/grants/'));
    const leases = await Promise.all(added.map(({ lease }) => etcd.call('lease/timetolive', { ID: lease })));

    const [code, session] = leases.map(({ grantedTTL }) => Number(grantedTTL)).sort((a, b) => a - b);
    assert.ok(code >= 60 && code <= 60 + 32, `the code's lease lasts ${code} s`);
    assert.ok(session >= 8 * 3600 && session <= 10 * 3600, `the session's lease lasts ${session} s`);
  });

  test('every key is under its provider’s prefix', async () => {
    await signIn(ops.tenant.rp('wiki'));
    const prefixes = (await etcd.records()).map(({ key }) => /^\/(oidc|tenants\/7)\//.exec(key)?.[0] ?? key);
    assert.deepEqual(new Set(prefixes), new Set(['/oidc/', '/tenants/7/']));
  });

  test('no key or value shows a user, a claim or a credential', async () => {
    const user = await signIn(op.rp('wiki'), 'marguerite', { scope: 'openid email' });
    await (await op.rp('wiki').start()).signIn('marguerite', 'a wrong guess');
    const cookies = user.browser.jar.serializeSync().cookies.map(({ value }) => value);
    const { sid } = (await op.verify(user.id_token)).claims;
    const secrets = [user.code, user.access_token, user.refresh_token, sid, ...cookies];
    const words = ['marguerite', '@example.com', 'wiki.example', '127.0.0.1', 'a wrong guess', PASSWORD];

    const records = await etcd.records();
    const dump = Buffer.concat(records.flatMap(({ key, value }) => [Buffer.from(key), value]));
    for (const text of [...secrets, ...words]) assert.ok(!dump.includes(text), text);
    for (const secret of secrets) assert.ok(!dump.includes(Buffer.from(secret, 'base64url')), secret);
  });

  test('a record that is moved to another key is worth nothing there', async () => {
    const sessionOf = async (name) => {
      const known = new Set((await etcd.records()).map(({ key }) => key));
      const browser = op.browser();
      await op.rp('wiki').code({}, { browser, user: name });
      return { browser, records: (await etcd.records()).filter(({ key }) => !known.has(key)) };
    };
    const [admin, mallory] = [await sessionOf('admin'), await sessionOf('mallory')];

    for (const { value } of admin.records) {
      for (const { key } of mallory.records)
        await etcd.call('kv/put', { key: btoa(key), value: value.toString('base64') });
      assert.equal((await authorizeSilently(op.rp('wiki'), mallory.browser)).callback.error, 'login_required');
    }
  });

  test('issuing machine tokens writes nothing', async () => {
    const revision = async () => (await etcd.call('kv/range', { key: btoa('any') })).header.revision;
    const writesSince = async (start) => {
      const everything = { key: btoa('\0'), range_end: btoa('\0'), min_mod_revision: Number(start) + 1 };
      return (await etcd.call('kv/range', everything)).kvs ?? [];
    };
    ok(await op.rp('job').clientCredentials());
    const start = await revision();
    await repeat(20, async () => ok(await op.rp('job').clientCredentials()));
    assert.deepEqual(await writesSince(start), []);
  });
});
