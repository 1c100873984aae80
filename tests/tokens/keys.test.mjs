// Signing keys: their formats, their publication, and which one signs.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { calculateJwkThumbprint, createLocalJWKSet, jwtVerify } from 'jose';

import { assertHas, ok } from '../support/expect.mjs';
import { everyAlgorithm, testEveryAlgorithm } from '../support/key-cases.mjs';
import { EC_KEY, makeKey, RSA_KEY } from '../support/keys.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const pem = (type) => (key) => key.privateKey.export({ type, format: 'pem' });
const FORMATS = [
  ['RSA as PKCS#8', 'rsa', pem('pkcs8')],
  ['RSA as PKCS#1', 'rsa', pem('pkcs1')],
  ['RSA as a JWK', 'rsa', (key) => key.jwk],
  ['RSA of 4096 bits', 'rsa', pem('pkcs8'), { modulusLength: 4096 }],
  ['P-256 as PKCS#8', 'ec', pem('pkcs8')],
  ['P-256 as SEC1', 'ec', pem('sec1')],
  ['P-256 as SEC1 after its parameters, as openssl ecparam writes it', 'ec', (key) => EC_PARAMETERS + pem('sec1')(key)],
  ['P-256 as the text of a JWK', 'ec', (key) => JSON.stringify(key.jwk)],
  ['P-256 with \\n escapes', 'ec', (key) => key.pem.replaceAll('\n', '\\n')],
  ['P-256 wrapped in base64', 'ec', (key) => btoa(key.pem)],
  ['Ed25519 as PKCS#8', 'ed25519', pem('pkcs8')],
  ['Ed25519 as a JWK', 'ed25519', (key) => key.jwk],
];
const EC_PARAMETERS = '-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n';
const formats = await Promise.all(
  FORMATS.map(async ([name, kind, write, options], index) => {
    const key = makeKey(kind, options);
    return {
      name,
      key,
      client: `app${index}`,
      private_key: write(key),
      kid: await calculateJwkThumbprint(key.publicJwk),
    };
  }),
);

const headers = (map) => ({ id_token_headers: map, access_token_headers: map });

const { op, ops, envoy } = await useSharedStack({
  config: {
    use_jwt_access_tokens: true,
    keys: [
      { kid: 'next', private_key: makeKey('rsa').pem, publish_only: true },
      { kid: 'ec', private_key: EC_KEY.pem },
      { kid: 'first', private_key: RSA_KEY.pem },
      { private_key: { ...makeKey('rsa').jwk, kid: 'second' } },
    ],
    rps: [
      app('default'),
      app('by-kid', headers({ kid: 'second' })),
      app('empty-kid', headers({ kid: '' })),
      app('by-alg', { id_token_headers: { alg: 'ES256' }, access_token_headers: { alg: 'RS256', kid: '' } }),
      app('job', { grant_types: 'client_credentials' }),
    ],
  },
  issuers: {
    algorithms: everyAlgorithm,
    formats: {
      keys: formats.map(({ private_key }) => ({ private_key })),
      rps: formats.map(({ client, kid }) => app(client, { id_token_headers: { kid } })),
    },
    rsa: { use_jwt_access_tokens: true, keys: [{ private_key: RSA_KEY.pem }], rps: [app('default')] },
  },
});

describe('algorithms', () => testEveryAlgorithm(ops.algorithms));

describe('a key is published under its thumbprint, and signs', () => {
  for (const { name, key, client, kid } of formats) {
    test(name, async () => {
      const published = (await ops.formats.jwks()).keys.find((jwk) => jwk.kid === kid);
      assert.deepEqual(published, { ...key.publicJwk, kid, use: 'sig', alg: published.alg });
      const { protectedHeader } = await jwtVerify((await ops.formats.rp(client).signIn()).id_token, key.publicKey);
      assertHas(protectedHeader, { kid, alg: { RSA: 'RS256', EC: 'ES256', OKP: 'EdDSA' }[published.kty] });
    });
  }
});

describe('the choice of key', () => {
  for (const [title, client, ...kids] of [
    ['is the first RS256 key for ID tokens, and ES256 for access tokens', 'default', 'first', 'ec'],
    ['follows kid', 'by-kid', 'second', 'second'],
    ['ignores an empty kid', 'empty-kid', 'first', 'ec'],
    ['follows alg', 'by-alg', 'ec', 'first'],
  ]) {
    test(title, async () => {
      const { id_token, access_token } = await op.rp(client).signIn();
      assert.deepEqual([(await op.verify(id_token)).header.kid, (await op.verify(access_token)).header.kid], kids);
    });
  }

  test('is RS256 for access tokens where there is no ES256 key', async () => {
    assert.equal((await ops.rsa.verify((await ops.rsa.rp('default').signIn()).access_token)).header.alg, 'RS256');
  });

  test('passes over a publish_only key, which is still published', async () => {
    assert.deepEqual(
      (await op.jwks()).keys.map(({ kid }) => kid),
      ['next', 'ec', 'first', 'second'],
    );
  });
});

// The host signs in DER, where one signature in 128 has an integer that is a byte short.
test("600 ES256 signatures from Envoy's signer all verify", async () => {
  const keys = createLocalJWKSet(await op.jwks());
  for (let batch = 0; batch < 30; batch++) {
    const responses = await Promise.all(Array.from({ length: 20 }, () => op.rp('job').clientCredentials()));
    for (const response of responses) await jwtVerify(ok(response).access_token, keys);
  }
  assert.equal(/no native sign for (RS|ES).*/.exec(envoy.log)?.[0], undefined);
});
