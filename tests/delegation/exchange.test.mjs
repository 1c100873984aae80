// Token exchange (RFC 8693), of the provider's own access tokens.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { ClientKey } from '../support/client-key.mjs';
import { assertError, assertHas, ok } from '../support/expect.mjs';
import { bearer } from '../support/http.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { logOut, signIn } from '../support/steps.mjs';
import { assertCause, exchange, EXCHANGE, tokenType } from './issuers.mjs';

const [BILLING, STOCK, LEDGER] = ['billing', 'stock', 'ledger'].map((name) => `https://${name}.example/`);
const service = (id, from_audiences, resources, more) => app(id, { redirect_uri: undefined, token_exchange: { from_audiences }, resources, scopes: ['openid', 'read', 'write'], ...more });
const front = { resources: [BILLING, LEDGER], scopes: ['openid', 'read', 'write', 'offline_access'], enable_refresh_token: true };
const { op, envoy, pipes, reconfigure } = await useSharedStack({
  pipes: { profile: () => ({ team: 'blue', desk: 7 }), roles: ({ subject }) => (subject === 'mallory' ? refuse('no') : { role: 'clerk' }) },
  config: {
    rps: [
      app('api', { allow_introspection: true }),
      app('shop', { ...front, pipe_id: 'profile', access_token_claims: { desk: '${item.desk}' } }),
      app('jwt-shop', { ...front, use_jwt_access_tokens: true, ttl: { access_token: 100 }, access_token_claims: { sub: '${exports.email}' } }),
      app('job', { grant_types: 'client_credentials', resources: BILLING }),
      service('billing', BILLING, STOCK, {
        authorization: { pipe_id: 'roles' },
        access_token_claims: { role: '${exports.role}', desk: '${exports.desk}', email: '${exports.email}' },
        token_exchange: { from_audiences: BILLING, added_scopes: 'audit' },
        scopes: ['openid', 'read', 'write', 'audit'],
      }),
      service('stock', STOCK, [STOCK, LEDGER], { use_jwt_access_tokens: true }),
      service('picky', BILLING, STOCK, { required_claims: { name: 'User bob' } }),
    ],
    guards: [
      { hosts: '127.0.0.1', path: '/stock', resource: STOCK },
      { hosts: '127.0.0.1', path: '/billing', resource: BILLING, forward_token: 'jwt' },
    ],
  },
});
const [api, shop, billing, stock] = ['api', 'shop', 'billing', 'stock'].map((id) => op.rp(id));
const user = (more, rp = shop, name = 'alice') => signIn(rp, name, { scope: 'openid read', resource: BILLING, ...more });
const exchanged = async (...args) => ok(await exchange(...args)).access_token;
const claimsOf = async (token) => ok(await api.introspect(token));
const visit = (path, token) => op.send(`${envoy.origin}${path}`, { headers: bearer(token) });
const assertRefused = (response, why) => assert.match(assertError(response, 400, 'invalid_request'), why);

test("the result keeps the user, names the actor, and has the exchanging client's claims alone", async () => {
  assert.ok((await op.metadata()).grant_types_supported.includes(EXCHANGE));
  const { access_token } = await user();
  const answer = ok(await exchange(billing, access_token, { resource: STOCK }));
  assertHas(answer, { issued_token_type: tokenType('access_token'), token_type: 'Bearer', scope: 'openid read', refresh_token: undefined, id_token: undefined });
  const { sid, auth_time } = await claimsOf(access_token);
  const expected = { sub: 'alice', client_id: 'billing', aud: STOCK, act: { sub: 'billing' }, sid, auth_time, role: 'clerk', email: 'alice@example.com', desk: undefined };
  assertHas(await claimsOf(answer.access_token), expected);
  assertHas(pipes.lastCall('roles').input, { subject: 'alice', grant_type: EXCHANGE, resource: STOCK, scope: 'openid read', 'request.subject_token': undefined });
  assert.deepEqual([(await visit('/stock', answer.access_token)).status, (await visit('/billing', answer.access_token)).status], [200, 401]);
  assertHas(envoy.auditEvents.findLast(({ event }) => event === 'token'), { client_id: 'billing', subject: 'alice', grant_type: 'token_exchange' });
});

test("it keeps a JWT's mapped sub, and expires no later", async () => {
  const { access_token } = await user({}, op.rp('jwt-shop'));
  const answer = ok(await exchange(billing, access_token, { subject_token_type: tokenType('jwt') }));
  assertHas(await claimsOf(answer.access_token), { sub: 'alice@example.com', exp: decodeJwt(access_token).exp });
  assert.ok(answer.expires_in <= 100);
});

test('scope only narrows, but for added_scopes', async () => {
  const { access_token } = await user({ scope: 'read offline_access' });
  for (const [scope, granted] of [[undefined, 'read'], ['read audit', 'read audit'], ['audit offline_access', 'audit']]) {
    assert.equal(ok(await exchange(billing, access_token, { scope })).scope, granted);
  }
  for (const scope of ['read write', 'root']) assertError(await exchange(billing, access_token, { scope }), 400, 'invalid_scope');
});

test("the audience is among the client's resources, named by resource or by audience", async () => {
  const token = await exchanged(billing, (await user()).access_token);
  assert.deepEqual(decodeJwt(await exchanged(stock, token, { audience: [STOCK, LEDGER] })).aud, [STOCK, LEDGER]);
  for (const target of [{}, { resource: BILLING }, { resource: STOCK, audience: 'billing' }]) {
    assertError(await exchange(stock, token, target), 400, 'invalid_target');
  }
  assertCause(envoy, /resource billing is not among/);
});

test('a chain keeps its actors, up to five', async () => {
  let token = await exchanged(billing, (await user()).access_token);
  let act = { sub: 'billing' };
  for (let depth = 2; depth <= 5; depth++) {
    [token, act] = [await exchanged(stock, token, { resource: STOCK }), { sub: 'stock', act }];
    assert.deepEqual(decodeJwt(token).act, act);
  }
  assertRefused(await exchange(stock, token, { resource: STOCK }), /five times/);
});

describe('an exchanged token dies with its original, at introspection and at a guard', () => {
  const without = (id) => reconfigure({ rps: op.config.rps.filter(({ client_id }) => client_id !== id) });
  for (const [how, end] of Object.entries({
    'its revocation': ({ access_token }) => shop.revoke(access_token),
    "its grant's revocation": ({ refresh_token }) => shop.revoke(refresh_token),
    'the reuse of its code': ({ code }) => shop.redeem(code),
    'a logout': (alice) => logOut(op, alice),
    'the revocation of a token in between': (_, between) => billing.revoke(between),
    'the removal of its application': () => without('shop'),
    'the removal of the one in between': () => without('billing'),
  })) {
    test(`by ${how}`, async (t) => {
      if (how.includes('removal')) t.after(() => reconfigure({}));
      const alice = await user();
      const between = await exchanged(billing, alice.access_token);
      const last = await exchanged(stock, between, { resource: STOCK });
      assert.equal((await visit('/stock', last)).status, 200);
      await end(alice, between);
      for (const token of [between, last]) assert.deepEqual([await api.isActive(token), (await visit('/stock', token)).status], [false, 401]);
      assertRefused(await exchange(stock, between, { resource: STOCK }), /revoked/);
    });
  }

  test('and lives while that does: through a refresh, its own sibling, or the logout of an offline grant', async () => {
    const alice = await user({ scope: 'openid read offline_access' });
    const [token, sibling] = [await exchanged(billing, alice.access_token), await exchanged(billing, alice.access_token)];
    ok(await shop.refresh(alice.refresh_token));
    ok(await billing.revoke(sibling));
    await logOut(op, alice);
    assert.deepEqual(await Promise.all([alice.access_token, token, sibling].map((one) => api.isActive(one))), [true, true, false]);
  });
});

test('a bound token is exchanged only with its key', async () => {
  const [key, other] = [new ClientKey(), new ClientKey()];
  const proof = (by) => by.proof(op.url('token'));
  const { access_token } = ok(await shop.redeem(await shop.code({ scope: 'read', resource: BILLING }), {}, proof(key)));
  for (const options of [{}, proof(other)]) assertRefused(await exchange(billing, access_token, {}, options), /bound to a key/);
  assert.deepEqual((await claimsOf(await exchanged(billing, access_token, {}, proof(key)))).cnf, { jkt: await key.thumbprint() });
});

test("nothing but a user's access token for one of from_audiences is exchanged", async () => {
  const alice = await user();
  const forwarded = (await visit('/billing', alice.access_token)).json.headers.authorization.slice('Bearer '.length);
  for (const token of [alice.id_token, alice.refresh_token, alice.code, forwarded, 'x']) {
    for (const type of ['access_token', 'id_token', 'jwt']) assertRefused(await exchange(billing, token, { subject_token_type: tokenType(type) }), /neither/);
  }
  assertRefused(await exchange(billing, ok(await op.rp('job').clientCredentials({ resource: BILLING })).access_token), /no user/);
  for (const resource of [LEDGER, undefined]) assertRefused(await exchange(billing, (await user({ resource })).access_token), /from_audiences/);
  for (const [form, why] of [
    [{ subject_token_type: tokenType('id_token') }, /must say/],
    [{ subject_token_type: tokenType('saml2') }, /subject_token_type/],
    [{ subject_token_type: undefined }, /required/],
    [{ requested_token_type: tokenType('refresh_token') }, /requested_token_type/],
    [{ actor_token: alice.access_token }, /actor/],
  ]) {
    assertRefused(await exchange(billing, alice.access_token, form), why);
  }
});

test('the client must authenticate and have the grant, and its pipes and required_claims apply', async () => {
  const { access_token } = await user();
  assertError(await exchange(op.rp('billing', { client_secret: undefined }), access_token), 401, 'invalid_client');
  assertError(await exchange(shop, access_token), 400, 'unauthorized_client');
  assertRefused(await exchange(billing, (await user({}, shop, 'mallory')).access_token), /may not use/);
  assertRefused(await exchange(op.rp('picky'), access_token), /may not use/);
  assertCause(envoy, /required_claims\.name/);
  assertError(await pipes.answering('roles', reply(500), () => exchange(billing, access_token)), 503, 'temporarily_unavailable');
});
