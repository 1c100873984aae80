import assert from 'node:assert/strict';
import { before, describe, test } from 'node:test';

import { assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { useSharedStack } from '../support/fleet.mjs';
import { makePkce } from '../support/keys.mjs';
import { repeat } from '../support/load.mjs';
import { app, publicApp } from '../support/stack.mjs';
import {
  assertSignedIn,
  assertSignedOut,
  assertUnavailable,
  logOut,
  machine,
  metric,
  signIn,
  wikiApp,
} from '../support/steps.mjs';
import { now, until, untilAfter } from '../support/wait.mjs';

const rps = [wikiApp(), machine('job'), publicApp('spa')];
const store = { type: 'embedded', max_bytes: '32KiB' };
const { op, ops, envoy } = await useSharedStack({
  config: { rps },
  issuers: {
    full: { rps, store, stat_prefix: 'full' },
    flooded: { rps, store, stat_prefix: 'flooded' },
    brief: {
      rps,
      store,
      stat_prefix: 'brief',
      ttl: { session: '2s', code: '2s', device_code: '2s', access_token: '1s', refresh_token: '1s' },
    },
  },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];

/** Gives the running Envoy a new listener, in which `op` has `changes`. */
async function reconfigure(changes) {
  const others = envoy.options.providers.slice(1);
  return (await envoy.update({ providers: [{ ...op.config, ...changes }, ...others] })).accepted;
}

/** Signs new users in until the provider turns one away, and returns that page. */
async function fill(provider) {
  let count = 0;
  return until('the store to fill', async () => {
    const page = await provider
      .rp('wiki')
      .authorize({ nonce: 'n'.repeat(count < 8 ? 1000 : 1) }, { user: `user-${count++}` });
    return page.status !== 303 && page;
  });
}

describe('a configuration update', () => {
  test('keeps sessions, tokens, codes and sign-ins in progress', async () => {
    const [user, code, form] = [await signIn(wiki), await wiki.code(), await wiki.start()];
    const machineToken = ok(await job.clientCredentials()).access_token;
    const added = app('added');

    assert.ok(await reconfigure({ rps: [...rps, added] }));

    const silent = await op.rp('added', added).start({ prompt: 'none' }, { browser: user.browser });
    codeOf(silent);
    await assertSignedIn(wiki, user);
    ok(await wiki.redeem(code));
    codeOf(await form.signIn());
    assert.equal(await job.isActive(machineToken), true);
  });

  test('keeps used codes used and revoked tokens revoked', async () => {
    const user = await signIn(wiki);
    const machineToken = ok(await job.clientCredentials()).access_token;
    ok(await wiki.revoke(user.access_token));
    ok(await job.revoke(machineToken));

    assert.ok(await reconfigure({ branding: { name: 'Renamed' } }));

    assert.equal(await wiki.isActive(user.access_token), false);
    assert.equal(await job.isActive(machineToken), false);
    assertError(await wiki.redeem(user.code), 400, 'invalid_grant');
  });

  test('keeps every record when max_bytes changes', async () => {
    const users = [];
    await repeat(10, async (index) => users.push(await signIn(wiki, `user-${index}`)));
    assert.ok(await reconfigure({ store: { type: 'embedded', max_bytes: '1MiB' } }));
    for (const user of users) await assertSignedIn(wiki, user);
  });

  test('that is refused leaves the old one serving', async () => {
    const user = await signIn(wiki);
    assert.equal(await reconfigure({ sealing_secrets: ['too short'] }), false);
    await assertSignedIn(wiki, user);
  });

  test('that shortens lifetimes does not let older grants outlast a logout', async () => {
    const user = await signIn(wiki);
    assert.ok(await reconfigure({ ttl: { code: 1, device_code: 1, access_token: 1, refresh_token: 1 } }));
    ok(await logOut(op, user));
    await untilAfter(now() + 3);
    await assertSignedOut(wiki, user);
  });

  test('that removes an application ends its tokens', async () => {
    assert.ok(await reconfigure({}));
    const user = await signIn(wiki);
    assert.ok(await reconfigure({ rps: [] }));
    assertError(await op.userinfo(user.access_token), 401, 'invalid_token');
  });
});

describe('a full store', () => {
  const [wiki, job] = [ops.full.rp('wiki'), ops.full.rp('job')];
  let users, code, machineToken, refusal;

  before(async () => {
    users = [await signIn(wiki, 'alice'), await signIn(wiki, 'bob'), await signIn(wiki, 'carol')];
    code = await wiki.code();
    machineToken = ok(await job.clientCredentials()).access_token;
    refusal = await fill(ops.full);
  });

  test('refuses a new sign-in with 503, and says why', () => assertErrorPage(refusal, 503, 'store is full'));

  test('shows in the metrics, within its capacity', async () => {
    const capacity = 24 * 1024;
    const used = () => metric(envoy, 'full.store_bytes.space.grants');
    await until('the gauge', async () => (await used()) > 0.85 * capacity);
    assert.ok((await used()) <= capacity);
    assert.equal(await metric(envoy, 'full.store_capacity_bytes.space.grants'), capacity);
    assert.ok((await metric(envoy, 'full.store_calls.outcome.full')) > 0);
  });

  test('evicts nothing: codes redeem, tokens work and refresh', async () => {
    ok(await wiki.redeem(code));
    for (const user of users) {
      ok(await ops.full.userinfo(user.access_token));
      ok(await wiki.refresh(user.refresh_token));
    }
  });

  test('still issues and revokes machine tokens', async () => {
    await repeat(10, async () => ok(await job.revoke(ok(await job.clientCredentials()).access_token)));
    ok(await job.revoke(machineToken));
    assert.equal(await job.isActive(machineToken), false);
  });

  test('still revokes and logs out', async () => {
    const [alice, bob, carol] = users;
    ok(await wiki.revoke(alice.access_token));
    ok(await wiki.revoke(bob.refresh_token));
    ok(await logOut(ops.full, carol));
    for (const { access_token } of users) assert.equal(await wiki.isActive(access_token), false);
  });

  test('recovers as its records expire, with no request to prompt it', async () => {
    assertErrorPage(await fill(ops.brief), 503, 'store is full');
    const used = () => metric(envoy, 'brief.store_bytes.space.grants');
    await until('the gauge to rise', used);
    await until('the sweep', async () => (await used()) === 0);
    codeOf(await ops.brief.rp('wiki').authorize());
  });

  test('of pushed requests, which anyone can send, leaves room for sign-ins', async () => {
    const spa = ops.flooded.rp('spa');
    const push = () => spa.post('par', spa.parameters(makePkce().challenge));
    assertUnavailable(await until('a refusal', () => push().then((response) => response.status !== 201 && response)));
    await assertSignedIn(ops.flooded.rp('wiki'), await signIn(ops.flooded.rp('wiki')));
  });
});

test('a restart signs people out, and revives no used code or revoked token', async () => {
  assert.ok(await reconfigure({}));
  const [live, revoked] = [await signIn(wiki), await signIn(wiki, 'bob')];
  const machineToken = ok(await job.clientCredentials()).access_token;
  ok(await wiki.revoke(revoked.refresh_token));
  ok(await job.revoke(machineToken));

  await envoy.restart();

  for (const user of [live, revoked]) {
    assertError(await wiki.redeem(user.code), 400, 'invalid_grant');
    await assertSignedOut(wiki, user);
  }
  assert.equal(await job.isActive(machineToken), false);
  await assertSignedIn(wiki, await signIn(wiki));
});
