// The metadata for these features, held against what the endpoints really accept.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { assertHas } from '../support/expect.mjs';
import { EVERY_GRANT } from '../support/flows.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';

const [rsa, p256, ed25519] = ['rsa', 'ec', 'ed25519'].map((kind) => new ClientKey(kind));

/** A fitting key for each algorithm that a client might try. */
const SIGNERS = {
  ...Object.fromEntries(['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'HS256', 'none'].map((alg) => [alg, rsa])),
  ES256: p256,
  ES384: new ClientKey('ec', { namedCurve: 'P-384' }),
  ES512: new ClientKey('ec', { namedCurve: 'P-521' }),
  EdDSA: ed25519,
  Ed25519: ed25519,
};

const { op } = await useStack({
  config: {
    endpoints: { par: '/push', device_authorization: '/codes' },
    rps: [publicApp('ledger', { jwks: jwks(rsa, p256, ed25519), grant_types: EVERY_GRANT }), app('job', { grant_types: EVERY_GRANT })],
  },
});
const [ledger, job] = [op.rp('ledger'), op.rp('job')];
const metadata = await op.metadata();

const assertLists = (name, values) => assert.deepEqual(metadata[name].toSorted(), values.toSorted());

async function acceptedAlgorithms(attempt) {
  const accepted = [];
  for (const [alg, key] of Object.entries(SIGNERS)) {
    if ((await attempt(key, { header: { alg } })).status === 200) accepted.push(alg);
  }
  return accepted;
}

for (const [name, endpoint] of Object.entries({ token: 'token', introspection: 'introspect', revocation: 'revoke' })) {
  test(`the assertion algorithms for ${name} are exactly those that work`, async () => {
    const form = { grant_type: 'client_credentials', token: 'any' };
    const accepted = await acceptedAlgorithms((key, changes) => ledger.post(endpoint, { ...form, ...key.assertion(ledger, changes) }));
    assertLists(`${name}_endpoint_auth_signing_alg_values_supported`, accepted);
  });
}

test('the DPoP algorithms are exactly those that work', async () => {
  const accepted = await acceptedAlgorithms((key, changes) => job.clientCredentials({}, key.proof(metadata.token_endpoint, changes)));
  assertLists('dpop_signing_alg_values_supported', accepted);
});

test('every grant is listed', () => assertLists('grant_types_supported', EVERY_GRANT));

test('certificates are not offered where no client uses one', () => {
  const proving = ['client_secret_basic', 'client_secret_post', 'private_key_jwt'];
  assertLists('token_endpoint_auth_methods_supported', [...proving, 'none']);
  assertLists('revocation_endpoint_auth_methods_supported', [...proving, 'none']);
  assertLists('introspection_endpoint_auth_methods_supported', proving);
  assertHas(metadata, { tls_client_certificate_bound_access_tokens: undefined });
});

test('pushing is not demanded of every client', () => assert.ok(!metadata.require_pushed_authorization_requests));

test('moved endpoints are listed where they answer, and assertions and proofs may name them', async () => {
  for (const [url, status] of [[metadata.pushed_authorization_request_endpoint, 201], [metadata.device_authorization_endpoint, 200]]) {
    const form = ledger.parameters(p256.assertion(ledger, { claims: { aud: url } }));
    assert.equal((await op.send(url, { form, ...p256.proof(url) })).status, status);
  }
});
