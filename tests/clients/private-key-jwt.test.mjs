// Client authentication with a signed JWT (RFC 7523), against keys in the configuration.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { assertError, assertHas, ok } from '../support/expect.mjs';
import { EVERY_GRANT } from '../support/flows.mjs';
import { basic } from '../support/http.mjs';
import { makePkce } from '../support/keys.mjs';
import { connect } from '../support/library.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';
import { now } from '../support/wait.mjs';

const KEYS = ['rsa', 'ec', 'ed25519'].map((kind) => new ClientKey(kind, { kid: kind }));
const [rsa, ec, ed25519] = KEYS;
const neighbours = new ClientKey();

const signer = (id, set) => publicApp(id, { jwks: set, grant_types: EVERY_GRANT });
const { op, envoy, pipes } = await useStack({
  pipes: { machine: () => ({}) },
  config: {
    rps: [
      signer('ledger', jwks(...KEYS)),
      signer('neighbour', JSON.stringify(jwks(neighbours))),
      signer('pinned', { keys: [{ ...rsa.published, alg: 'PS256' }] }),
      { client_id: 'piped', jwks: jwks(ec), client_credentials_pipe_id: 'machine' },
      app('wiki', { grant_types: EVERY_GRANT }),
    ],
  },
});
const ledger = op.rp('ledger');

const askWith = (key, changes, rp = ledger) => rp.clientCredentials(key.assertion(rp, changes));
const assertRefused = (response) => assertError(response, 401, 'invalid_client');

describe('openid-client', () => {
  for (const key of KEYS) {
    test(`signs in, refreshes, introspects and revokes with an ${key.kid} key`, async () => {
      const { config, signIn } = await connect(op, 'ledger', await key.privateKeyJwt());
      const tokens = await client.refreshTokenGrant(config, (await signIn({}, { push: true })).refresh_token);
      assertHas(await client.tokenIntrospection(config, tokens.access_token), { active: true, sub: 'alice' });
      await client.tokenRevocation(config, tokens.refresh_token);
      assert.equal((await client.tokenIntrospection(config, tokens.access_token)).active, false);
    });
  }

  test('gets a machine token and a device code', async () => {
    const { config } = await connect(op, 'ledger', await ec.privateKeyJwt());
    const { access_token } = await client.clientCredentialsGrant(config);
    assertHas(await client.tokenIntrospection(config, access_token), { active: true, client_id: 'ledger' });
    assert.ok((await client.initiateDeviceAuthorization(config, { scope: 'openid' })).device_code);
  });
});

describe('an assertion is accepted', () => {
  for (const [name, changes] of Object.entries({
    "with the token endpoint's URL as its audience": { claims: { aud: op.url('token') } },
    'with its audience in a list': { claims: { aud: [op.issuer] } },
    'with no kid': { header: { kid: undefined } },
    'with no iat': { claims: { iat: undefined } },
    'with a typ': { header: { typ: 'client-authentication+jwt' } },
    'with fractions of seconds': { claims: { iat: now() + 0.25, exp: now() + 240.25 } },
  })) {
    test(name, async () => ok(await askWith(ec, changes)));
  }

  test('from a clock that is a little ahead', async () => {
    ok(await askWith(ec, { claims: { iat: now() + 10, nbf: now() + 10 } }));
  });

  test('with no client_id beside it', async () => {
    ok(await ledger.clientCredentials({ ...ec.assertion(ledger), client_id: undefined }));
  });

  test('when jwks is JSON text', async () => ok(await askWith(neighbours, {}, op.rp('neighbour'))));
});

describe('an assertion is invalid_client', () => {
  for (const [name, key, changes] of [
    ['with alg none', ec, { header: { alg: 'none' } }],
    ['with an HMAC made from the public key', rsa, { header: { alg: 'HS256' } }],
    ['when its kid names a key of another type', ec, { header: { kid: rsa.kid } }],
    ['when its alg is for another type of key', ed25519, { header: { alg: 'ES256' } }],
    ['from a key that is not registered', new ClientKey('ec', { kid: ec.kid })],
    ["from another client's key", neighbours],
    ['from a key that it brings along', neighbours, { header: { jwk: neighbours.publicJwk } }],
    ['with a critical extension', ec, { header: { crit: ['urgent'], urgent: true } }],
    ['for another server', ec, { claims: { aud: 'https://other.example/token' } }],
    ['for an audience that only starts like the issuer', ec, { claims: { aud: `${op.issuer}-test` } }],
    ['from another issuer', ec, { claims: { iss: 'neighbour' } }],
    ['about another client', ec, { claims: { sub: 'neighbour' } }],
    ['once it has expired', ec, { claims: { iat: now() - 700, exp: now() - 600 } }],
    ['before its nbf', ec, { claims: { nbf: now() + 1200, exp: now() + 1260 } }],
    ['when its jti would have to be kept for a year', ec, { claims: { exp: now() + 365 * 86_400 } }],
    ['when its exp is near only in 32 bits', ec, { claims: { exp: 2 ** 32 + now() + 240 } }],
    ...['iss', 'sub', 'aud', 'exp', 'jti'].map((claim) => [`with no ${claim}`, ec, { claims: { [claim]: undefined } }]),
  ]) {
    test(name, async () => assertRefused(await askWith(key, changes)));
  }

  test('when its alg is not the one that its key is registered with', async () => {
    assertRefused(await askWith(rsa, {}, op.rp('pinned')));
    ok(await askWith(rsa, { header: { alg: 'PS256' } }, op.rp('pinned')));
  });

  for (const [name, form] of Object.entries({
    'when it is not a JWT': { client_assertion: 'not.a.jwt' },
    'when it is of another type': { client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:saml2-bearer' },
    'beside the client_id of another client': { client_id: 'piped' },
  })) {
    test(name, async () => assertRefused(await ledger.clientCredentials({ ...ec.assertion(ledger), ...form })));
  }

  test('for a client that has a secret', async () => {
    assertRefused(await askWith(ec, {}, op.rp('wiki', { client_secret: undefined })));
  });
});

test('the error for a wrong audience names the right one', async () => {
  assert.ok(assertRefused(await askWith(ec, { claims: { aud: 'ledger' } })).includes(`aud must be ${op.issuer}`));
});

test('an assertion together with a secret is invalid_request', async () => {
  const response = await ledger.clientCredentials(ec.assertion(ledger), { headers: basic('ledger', 'a secret') });
  assertError(response, 400, 'invalid_request');
});

describe('a jti', () => {
  test('works once, at whichever endpoint', async () => {
    const assertion = ec.assertion(ledger);
    const { access_token } = ok(await ledger.clientCredentials(assertion));
    assertRefused(await ledger.clientCredentials(assertion));
    assertRefused(await ledger.introspect(access_token, assertion));
  });

  test('works once, even in a new assertion', async () => {
    const changes = { claims: { jti: 'twice' } };
    ok(await askWith(ec, changes));
    assertRefused(await askWith(rsa, changes));
  });

  test('is remembered for as long as clock skew keeps its assertion valid', async () => {
    const assertion = ec.assertion(ledger, { claims: { iat: now() - 60, exp: now() - 1 } });
    ok(await ledger.clientCredentials(assertion));
    assertRefused(await ledger.clientCredentials(assertion));
  });

  test('is not used up by another client, nor by a bad signature', async () => {
    const changes = { claims: { jti: '1' } };
    ok(await askWith(neighbours, changes, op.rp('neighbour')));
    assertRefused(await askWith(neighbours, changes));
    ok(await askWith(ec, changes));
  });
});

describe('a client with keys must use them', () => {
  test('a PKCE verifier does not stand in, and the code survives the try', async () => {
    const { challenge, proof } = makePkce();
    const code = await ledger.code(challenge);
    assertRefused(await ledger.redeem(code, proof));
    ok(await ledger.redeem(code, { ...proof, ...ec.assertion(ledger) }));
  });

  for (const [endpoint, form] of Object.entries({
    token: { grant_type: 'refresh_token', refresh_token: 'any' },
    par: ledger.parameters(makePkce().challenge),
    device_authorization: { scope: 'openid' },
    introspect: { token: 'any' },
    revoke: { token: 'any' },
  })) {
    test(`at /${endpoint}`, async () => assertRefused(await ledger.post(endpoint, form)));
  }

  test('no secret will do', async () => {
    assertRefused(await op.rp('ledger', { client_secret: 'a guess' }).clientCredentials());
  });
});

test('an assertion reaches neither a pipe nor the log', async () => {
  const assertion = ec.assertion(op.rp('piped'));
  ok(await op.rp('piped').clientCredentials(assertion));
  assertRefused(await op.rp('piped').clientCredentials(assertion));
  const signature = assertion.client_assertion.split('.')[2];
  assert.ok(!JSON.stringify(pipes.lastCall('machine')).includes(signature));
  assert.ok(!envoy.log.includes(signature));
});
