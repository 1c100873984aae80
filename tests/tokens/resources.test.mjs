// Resource indicators (RFC 8707): which APIs an access token is for.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { assertCallbackError, assertError, ok } from '../support/expect.mjs';
import { approvedDevice, EVERY_GRANT, poll, push } from '../support/flows.mjs';
import { connect } from '../support/library.mjs';
import { refuse } from '../support/pipes.mjs';
import { app, useStack } from '../support/stack.mjs';

const [ORDERS, STOCK, PAYROLL] = ['https://api.example/orders', 'urn:example:stock', 'https://payroll.example/'];
const BOTH = [ORDERS, STOCK];

const caller = (id, settings) => app(id, { resources: BOTH, grant_types: EVERY_GRANT, ...settings });
const { op, pipes } = await useStack({
  pipes: { machine: () => ({}), roles: ({ resource }) => (resource ? refuse('no APIs for this user') : {}) },
  config: {
    rps: [
      caller('opaque'),
      caller('jwt', { use_jwt_access_tokens: true }),
      caller('mapped', { access_token_claims: { aud: 'https://default.example' } }),
      caller('piped', { client_credentials_pipe_id: 'machine' }),
      caller('guarded', { authorization: { pipe_id: 'roles' } }),
      caller('plain', { resources: undefined }),
      app('api', { allow_introspection: true }),
    ],
  },
});
const shop = op.rp('opaque');

const audienceOf = async ({ access_token }) => ok(await op.rp('api').introspect(access_token)).aud;
const assertAudience = async (tokens, expected) => assert.deepEqual(await audienceOf(tokens), expected);
const assertBadTarget = (response) => assertError(response, 400, 'invalid_target');

for (const id of ['opaque', 'jwt']) {
  describe(`with ${id} tokens, openid-client`, async () => {
    const { config, signIn } = await connect(op, id);

    test('gets a machine token for one API', async () => {
      await assertAudience(await client.clientCredentialsGrant(config, { resource: STOCK }), STOCK);
    });

    test('signs in for an API, and the ID token stays its own', async () => {
      const tokens = await signIn({ resource: ORDERS }, { push: true, redeem: { resource: ORDERS } });
      await assertAudience(tokens, ORDERS);
      assert.equal(tokens.claims().aud, id);
      await assertAudience(await client.refreshTokenGrant(config, tokens.refresh_token), ORDERS);
    });
  });
}

describe('the audience', () => {
  test('is in a JWT: a string for one resource, and a list for several', async () => {
    for (const [resource, expected] of [[ORDERS, ORDERS], [BOTH, BOTH], [[ORDERS, ORDERS], ORDERS]]) {
      const { access_token } = ok(await op.rp('jwt').clientCredentials({ resource }));
      assert.deepEqual((await op.verify(access_token)).claims.aud, expected);
    }
  });

  test('is the resource, else the mapped aud, else the issuer', async () => {
    await assertAudience(ok(await op.rp('mapped').clientCredentials({ resource: STOCK })), STOCK);
    await assertAudience(ok(await op.rp('mapped').clientCredentials()), 'https://default.example');
    await assertAudience(ok(await shop.clientCredentials()), op.issuer);
  });

  test('is narrowed for one access token, while the grant keeps every resource', async () => {
    const first = ok(await shop.redeem(await shop.code({ resource: BOTH }), { resource: ORDERS }));
    const second = ok(await shop.refresh(first.refresh_token, { resource: STOCK }));
    const third = ok(await shop.refresh(second.refresh_token));
    assert.deepEqual(await Promise.all([first, second, third].map(audienceOf)), [ORDERS, STOCK, BOTH]);
  });

  test('may be named as late as the token request, where there is no authorization pipe', async () => {
    await assertAudience(ok(await shop.redeem(await shop.code(), { resource: STOCK })), STOCK);
  });

  test('of a device is what it asked for', async () => {
    await assertAudience(ok(await poll(shop, await approvedDevice(shop, { resource: STOCK }))), STOCK);
  });

  test('reaches the client credentials pipe', async () => {
    ok(await op.rp('piped').clientCredentials({ resource: ORDERS }));
    assert.deepEqual([pipes.lastCall('machine').input.resource].flat(), [ORDERS]);
  });
});

describe('invalid_target', () => {
  for (const [name, resource] of Object.entries({
    'is not listed': PAYROLL,
    'is not listed, beside one that is': [ORDERS, PAYROLL],
    'is below a listed one': `${ORDERS}/7`,
    'has a fragment': `${ORDERS}#top`,
    'is not absolute': '/orders',
  })) {
    test(`answers a resource that ${name}, at every endpoint`, async () => {
      assertCallbackError(await shop.start({ resource }), 'invalid_target');
      assertBadTarget(await push(shop, { resource }));
      assertBadTarget(await shop.clientCredentials({ resource }));
      assertBadTarget(await shop.post('device_authorization', { scope: 'openid', resource }));
    });
  }

  test('answers a client that lists no resources', async () => {
    assertBadTarget(await op.rp('plain').clientCredentials({ resource: ORDERS }));
  });

  test('answers a resource that the authorization pipe was never asked about', async () => {
    const guarded = op.rp('guarded');
    assertCallbackError(await guarded.authorize({ resource: ORDERS }), 'access_denied');
    assertBadTarget(await guarded.redeem(await guarded.code(), { resource: ORDERS }));
  });

  test('answers a resource beyond the grant, and uses up neither code nor refresh token', async () => {
    const code = await shop.code({ resource: ORDERS });
    assertBadTarget(await shop.redeem(code, { resource: STOCK }));
    const { refresh_token } = ok(await shop.redeem(code));
    assertBadTarget(await shop.refresh(refresh_token, { resource: STOCK }));
    await assertAudience(ok(await shop.refresh(refresh_token)), ORDERS);
  });
});
