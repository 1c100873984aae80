// A token that pipes keep is ended while its refresh waits for a pipe. It must stay ended, here and there.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { ClientKey } from '../support/client-key.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { assertError, ok } from '../support/expect.mjs';
import { makeSecret } from '../support/keys.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES } from '../support/token-keeper.mjs';
import { now, untilAfter } from '../support/wait.mjs';

/** From a token to its family. A replaced token goes on working, and a revocation deletes the family. */
const rows = new Map();
const tokensOf = (user) => [...rows].filter(([, { subject }]) => subject === user);
const keeper = {
  persist({ refresh_token, client_id, subject, grant }) {
    rows.set(refresh_token, Object.assign(rows.get(refresh_token) ?? {}, { client_id, subject, grant }));
  },
  resolve({ refresh_token, client_id }) {
    const [family, next] = [rows.get(refresh_token), makeSecret()];
    if (family?.client_id !== client_id) return refuse('unknown token');
    rows.set(next, family);
    return { ...family, refresh_token: next };
  },
  revoke({ refresh_token, subject, client_id }) {
    const named = rows.get(refresh_token);
    for (const [token, family] of rows) {
      if (family.client_id === client_id && (family === named || family.subject === subject)) rows.delete(token);
    }
  },
};

const etcd = await startEtcd();
after(() => etcd.stop());
const BRIEF = 3;
const config = {
  rps: [
    app('hr', { allow_user_revocation: true }),
    publicApp('spa', { ...KEPT_BY_PIPES, ttl: { access_token: 1 }, id_token_claims: { role: '${exports.role}' } }),
    publicApp('other', KEPT_BY_PIPES),
    publicApp('brief', { ...KEPT_BY_PIPES, ttl: { access_token: BRIEF } }),
    publicApp('irrevocable', { refresh_token_resolve_pipe_id: 'resolve' }),
  ],
};
const { ops, pipes, reconfigure } = await useSharedStack({
  config,
  pipes: keeper,
  clusters: { etcd: etcd.cluster() },
  issuers: { etcd: { ...config, store: { type: 'etcd', cluster: 'etcd', timeout: '30s' } } },
});

const KEY = new ClientKey();
const OFFLINE = { scope: 'openid offline_access' };
const assertRefused = (response) => assertError(response, 400, 'invalid_grant');
const recordsExpire = () => untilAfter(now() + 1);

/** Sends `request`, and has `handler` answer the pipe's first call. */
async function withFirstCall(name, handler, request) {
  pipes.handlers[name] = (input) => {
    pipes.handlers[name] = keeper[name];
    return handler(input);
  };
  const response = await request();
  assert.equal(pipes.handlers[name], keeper[name], `${name} was not called`);
  return response;
}

/** `action` happens once the resolve pipe has decided, and before the provider hears of that. */
const afterResolving = (action, request) =>
  withFirstCall('resolve', async (input) => (await Promise.all([keeper.resolve(input), action()]))[0], request);

/** `action` happens while a call to the persist pipe is on its way. */
const beforePersisting = (action, request) => withFirstCall('persist', (input) => action().then(() => keeper.persist(input)), request);

/** A token of the provider that this one has replaced. */
function foreignToken(rp, subject) {
  const token = makeSecret();
  rows.set(token, { client_id: rp.id, subject });
  return token;
}

for (const [store, op] of Object.entries({ embedded: ops.oidc, etcd: ops.etcd })) {
  const [spa, other] = [op.rp('spa'), op.rp('other')];
  const withKey = (rp, token) => rp.refresh(token, {}, KEY.proof(op.url('token')));
  const firstToken = async (user) => (await spa.signIn(OFFLINE, { user })).refresh_token;

  describe(`${store}: a revocation overtakes the refresh of a token that the store has no record of`, () => {
    for (const [kind, make] of Object.entries({
      "the provider's": firstToken,
      "the pipe's": async (user) => ok(await spa.refresh(await firstToken(user))).refresh_token,
      "another provider's": (user) => foreignToken(spa, user),
    })) {
      test(`${kind}, with and without a new key`, async () => {
        const user = makeSecret();
        const [plain, bound] = [await make(user), await make(user)];
        await recordsExpire();
        const responses = [
          await afterResolving(() => spa.revoke(plain).then(ok), () => spa.refresh(plain)),
          await afterResolving(() => spa.revoke(bound).then(ok), () => withKey(spa, bound)),
        ];
        assert.equal(tokensOf(user).length, 0);
        responses.forEach(assertRefused);
      });
    }

    test("but not if it is another client's, or of another token", async () => {
      const [token, spare] = [await firstToken('stayer'), await firstToken('stayer')];
      await recordsExpire();
      const revoke = () => Promise.all([other.revoke(token).then(ok), spa.revoke(spare).then(ok)]);
      ok(await spa.refresh(ok(await afterResolving(revoke, () => spa.refresh(token))).refresh_token));
    });
  });

  describe(`${store}: the call that stores a new binding brings no token back to the pipe`, () => {
    for (const [ending, end] of Object.entries({
      'a cut-off': (_, subject) => op.rp('hr').post('revoke_user', { subject }).then(ok),
      'a logout': ({ id_token }) => op.browser().open(op.url('logout', { id_token_hint: id_token })).then(ok),
      'a revocation': ({ refresh_token }) => other.revoke(refresh_token).then(ok),
      'a reuse': ({ refresh_token }) => other.refresh(refresh_token).then(assertRefused),
    })) {
      test(`after ${ending}`, async () => {
        const user = makeSecret();
        const tokens = await other.signIn({}, { user });
        const response = await beforePersisting(() => end(tokens, user), () => withKey(other, tokens.refresh_token));
        assert.equal(tokensOf(user).length, 0);
        assertRefused(response);
      });
    }
  });

  test(`${store}: that call does not store what the resolve pipe said for one refresh`, async () => {
    const token = await firstToken('deputy');
    const promoted = ok(await withFirstCall('resolve', (input) => ({ ...keeper.resolve(input), role: 'admin' }), () => withKey(spa, token)));
    const later = ok(await withKey(spa, promoted.refresh_token));
    assert.deepEqual([promoted, later].map(({ id_token }) => decodeJwt(id_token).role), ['admin', undefined]);
  });

  test(`${store}: two first refreshes of another provider's token make one grant, which a revocation ends`, async () => {
    const [token, answers] = [foreignToken(other, 'hasty'), []];
    const refresh = async () => answers.push(ok(await other.refresh(token)));
    await afterResolving(refresh, refresh);
    ok(await other.revoke(token));
    const statuses = await Promise.all(answers.map(async ({ access_token }) => (await op.userinfo(access_token)).status));
    assert.deepEqual(statuses, [401, 401]);
  });

  test(`${store}: they make one grant too if the store forgets the token between them`, async () => {
    const [brief, answers] = [op.rp('brief'), []];
    const token = ok(await brief.refresh(foreignToken(brief, 'punctual'))).refresh_token;
    const refresh = async () => answers.push(ok(await brief.refresh(token)));
    await afterResolving(() => untilAfter(now() + BRIEF).then(refresh), refresh);
    ok(await brief.revoke(answers[0].refresh_token));
    const statuses = await Promise.all(answers.map(async ({ access_token }) => (await op.userinfo(access_token)).status));
    assert.deepEqual(statuses, [401, 401]);
  });

  const TOKENS = {
    "another provider's token": async () => foreignToken(other, 'copied'),
    "a pipe's token": async () => ok(await other.refresh((await other.signIn()).refresh_token)).refresh_token,
  };
  for (const [kind, newToken] of Object.entries(TOKENS)) {
    test(`${store}: a copy of ${kind} that is bound and used twice still ends at its owner's refresh`, async () => {
      const token = await newToken();
      ok(await withKey(other, token));
      const copy = ok(await withKey(other, token));
      assertRefused(await other.refresh(token));
      assertRefused(await withKey(other, copy.refresh_token));
    });

    test(`${store}: a copy of ${kind} that is bound during its owner's refresh ends too`, async () => {
      const token = await newToken();
      let copy;
      assertRefused(await afterResolving(async () => (copy = ok(await withKey(other, token))), () => other.refresh(token)));
      assertRefused(await withKey(other, copy.refresh_token));
    });
  }

  test(`${store}: that copy ends too if the pipe refuses the owner, whose token it has just replaced`, async () => {
    const token = foreignToken(other, 'overtaken');
    let copy;
    const bindAndRefuse = async () => ((copy = ok(await withKey(other, token))), refuse('used already'));
    assertRefused(await withFirstCall('resolve', bindAndRefuse, () => other.refresh(token)));
    assertRefused(await withKey(other, copy.refresh_token));
  });

  test(`${store}: a bound copy gains nothing by waiting until the store has forgotten the token`, async () => {
    const brief = op.rp('brief');
    const token = ok(await brief.refresh((await brief.signIn()).refresh_token)).refresh_token;
    ok(await withKey(brief, token));
    await untilAfter(now() + BRIEF);
    const copy = ok(await withKey(brief, token));
    assertRefused(await brief.refresh(token));
    assertRefused(await withKey(brief, copy.refresh_token));
  });

  test(`${store}: a token that the pipe gives back unchanged is not taken for an earlier one`, async () => {
    const token = foreignToken(other, 'steady');
    ok(await withFirstCall('resolve', () => ({ ...rows.get(token), refresh_token: token }), () => withKey(other, token)));
    assertRefused(await other.refresh(token));
    ok(await withKey(other, token));
  });

  test(`${store}: a reuse ends the grant of another provider's token, though no revoke pipe hears of it`, async () => {
    for (const rp of [other, op.rp('irrevocable')]) {
      const owners = foreignToken(rp, 'robbed');
      const copy = ok(await withKey(rp, owners)).refresh_token;
      assertRefused(await pipes.answering('revoke', reply(500), () => rp.refresh(owners)));
      assertRefused(await withKey(rp, copy));
    }
  });
}

test('with no revoke pipe, that grant stays ended for longer than an access token lasts', async () => {
  const rp = ops.oidc.rp('irrevocable');
  const withKey = (token) => rp.refresh(token, {}, KEY.proof(ops.oidc.url('token')));
  const owners = foreignToken(rp, 'robbed');
  const copy = ok(await withKey(owners)).refresh_token;
  await reconfigure({ ttl: { access_token: 1 } });
  assertRefused(await rp.refresh(owners));
  await recordsExpire();
  assertRefused(await withKey(copy));
});

test('a revocation reaches the pipe while etcd is full, and asks to be repeated', async () => {
  const spa = ops.etcd.rp('spa');
  const [token, { header }] = [foreignToken(spa, 'crowded'), await etcd.call('maintenance/status', {})];
  const alarm = (action) => etcd.call('maintenance/alarm', { action, alarm: 'NOSPACE', memberID: header.member_id });
  await alarm('ACTIVATE');
  assertError(await spa.revoke(token).finally(() => alarm('DEACTIVATE')), 503, 'temporarily_unavailable');
  assertRefused(await spa.refresh(token));
});
