// No user, client or stranger uses up the room that others need.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { assertError, assertErrorPage, ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useEtcd, useSharedStack } from '../support/fleet.mjs';
import { push, startDevice } from '../support/flows.mjs';
import { makePkce } from '../support/keys.mjs';
import { keepAlive, repeat } from '../support/load.mjs';
import { app, publicApp } from '../support/stack.mjs';
import { assertSignedIn, assertUnavailable, DEVICE_CODE, logOut, machine, metric, signIn, wikiApp } from '../support/steps.mjs';
import { now, until } from '../support/wait.mjs';

const KEY = new ClientKey('ed25519');
const byKey = (id) => publicApp(id, { grant_types: 'client_credentials', jwks: jwks(KEY) });
const rps = [
  wikiApp({ id_token_headers: { alg: 'ES256' } }),
  app('bulky', { pipe_id: 'bulky' }),
  ...['greedy', 'modest'].map(byKey),
  ...['job', 'report'].map((id) => machine(id)),
  ...['spa', 'shop'].map((id) => publicApp(id)),
  ...['tv', 'radio'].map((id) => publicApp(id, { grant_types: DEVICE_CODE })),
];
const small = (name) => [name, { rps, stat_prefix: name, store: { type: 'embedded', max_bytes: '128KiB' } }];

const etcd = await useEtcd();
const stack = await useSharedStack({
  clusters: { etcd: etcd.cluster() },
  pipes: { bulky: () => ({ filler: 'x'.repeat(200_000) }) },
  issuers: {
    ...Object.fromEntries(['grants', 'crowd', 'proofs', 'marks', 'requests'].map(small)),
    roomy: { rps },
    shared: { rps, store: PATIENT_ETCD },
  },
});
const { envoy } = stack;
const ops = Object.fromEntries(Object.entries(stack.ops).map(([name, op]) => [name, op.via(keepAlive())]));

/** Repeats `request` until it gets 503, and returns that response and how many came before it. */
async function untilRefused(request) {
  for (let count = 0; count < 2000; count++) {
    const response = await request();
    if (response.status === 503) return { response, count };
  }
  assert.fail('it was never refused');
}

const assertOthersSignIn = async (op) => assertSignedIn(op.rp('wiki'), await signIn(op.rp('wiki'), 'bob'));

describe('a user', () => {
  test('who hoards grants is refused alone, keeps what they have, and gets the room back by signing out', async () => {
    const wiki = ops.grants.rp('wiki');
    const hoarder = await signIn(wiki);
    const { response, count } = await untilRefused(async () => {
      const page = await wiki.start({}, hoarder);
      return page.location ? wiki.redeem(page.callback.code) : page;
    });
    assertErrorPage(response, 503, 'share of the store is full');
    assert.ok(count > 20, `${count} grants`);
    assert.ok((await metric(envoy, 'grants.store_calls.outcome.over_share')) > 0);
    await assertOthersSignIn(ops.grants);
    ok(await wiki.refresh(hoarder.refresh_token));

    await logOut(ops.grants, hoarder);
    await until('the room to be freed', async () => (await metric(envoy, 'grants.store_bytes.space.grants')) < 3000);
    await assertSignedIn(wiki, await signIn(wiki));
  });

  test('who hoards sessions and codes leaves room, and so do five such users', async () => {
    for (const user of ['a', 'b', 'c', 'd', 'e']) {
      await untilRefused(() => ops.crowd.rp('wiki').authorize({ nonce: 'n'.repeat(2000) }, { user }));
    }
    await assertOthersSignIn(ops.crowd);
  });

  test('has 16 MiB on etcd', async () => {
    const browser = ops.shared.browser();
    const { count } = await untilRefused(() => ops.shared.rp('bulky').authorize({}, { browser, user: 'hoarder' }));
    assert.equal(count, Math.ceil((16 << 20) / 200_700));
    await assertOthersSignIn(ops.shared);
  });

  test("leaves only the logout's mark, two lists and their offline grants in etcd", async () => {
    const wiki = ops.shared.rp('wiki');
    const known = new Set((await etcd.records()).map(({ key }) => key));
    const added = async () => (await etcd.records()).filter(({ key }) => !known.has(key) && key.includes('/grants/')).length;
    const user = await signIn(wiki, 'carol');
    await repeat(9, () => wiki.signIn({}, user));
    const offline = await wiki.signIn({ scope: 'openid offline_access' }, user);
    // The session, its list of grants, the user's list of sessions, and the grants.
    assert.equal(await added(), 3 + 11);
    await logOut(ops.shared, user);
    assert.equal(await added(), 3 + 1);
    ok(await wiki.refresh(offline.refresh_token));
  });

  test('keeps the latest 500 refresh tokens of a session', async () => {
    const wiki = ops.roomy.rp('wiki');
    const [first, elsewhere] = [await signIn(wiki), await signIn(wiki)];
    const second = await wiki.signIn({}, first);
    await repeat(498, () => wiki.signIn({}, first), { lanes: 4 });
    assert.equal(await wiki.isActive(first.refresh_token), true);
    await wiki.signIn({}, first);
    assertError(await wiki.refresh(first.refresh_token), 400, 'invalid_grant');
    for (const { refresh_token } of [second, elsewhere]) ok(await wiki.refresh(refresh_token));
  });
});

describe('a client', () => {
  const asserting = (rp) => rp.clientCredentials(KEY.assertion(rp, { claims: { exp: now() + 3600 } }));
  const proving = (rp) => rp.clientCredentials({}, KEY.proof(rp.op.url('token')));

  test('that floods with assertions, proofs or pushed requests is refused alone', async () => {
    const op = ops.proofs;
    for (const flood of [() => asserting(op.rp('greedy')), () => proving(op.rp('job')), () => push(op.rp('bulky'))]) {
      assert.match(assertUnavailable((await untilRefused(flood)).response), /share/);
      ok(await asserting(op.rp('modest')));
      ok(await proving(op.rp('report')));
      assert.equal((await push(op.rp('wiki'))).status, 201);
    }
  });

  test('that floods with revocations is refused alone', async () => {
    const revoking = async (rp) => rp.revoke(ok(await rp.clientCredentials()).access_token);
    await untilRefused(() => revoking(ops.marks.rp('job')));
    ok(await revoking(ops.marks.rp('report')));
    await assertOthersSignIn(ops.marks);
  });
});

test("a stranger who floods in public clients' names leaves room for other clients", async () => {
  const op = ops.requests;
  const pushing = (rp) => push(rp, makePkce().challenge);
  await untilRefused(() => pushing(op.rp('spa')));
  await untilRefused(() => op.rp('tv').post('device_authorization', {}));
  assert.equal((await pushing(op.rp('shop'))).status, 201);
  await startDevice(op.rp('radio'));
});
