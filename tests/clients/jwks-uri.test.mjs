// private_key_jwt with keys that the client publishes, and that are fetched through a cluster.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import * as client from 'openid-client';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { assertError, ok } from '../support/expect.mjs';
import { connect } from '../support/library.mjs';
import { reply, reset, rubbish } from '../support/pipes.mjs';
import { sendJson, serve } from '../support/servers.mjs';
import { publicApp, useStack } from '../support/stack.mjs';

const [oldKey, newKey] = ['old', 'new'].map((kid) => new ClientKey('ec', { kid }));
const UNUSABLE = [{ kty: 'oct', k: 'c2VjcmV0' }, { ...newKey.published, use: 'enc' }, 'not a key'];
const OUTAGES = { failing: reply(500), rubbish, reset };

/** What each client's URL answers: a JWK set, or a function of Node's response. */
const published = {
  steady: jwks(oldKey),
  rotating: jwks(oldKey),
  guessed: jwks(oldKey),
  interrupted: jwks(oldKey),
  mixed: { keys: [...UNUSABLE, oldKey.published] },
  ...OUTAGES,
};
const fetches = [];
const keyServer = await serve((request, response) => {
  const id = new URL(request.url, 'http://keys').searchParams.get('client');
  fetches.push({ id, host: request.headers.host });
  return typeof published[id] === 'function' ? published[id](response) : sendJson(response, 200, published[id]);
});
after(keyServer.stop);

const { op } = await useStack({
  // Each worker has its own copy of the keys, so only with one is it certain which copy answers.
  workers: 1,
  clusters: { keys: keyServer.port },
  config: {
    rps: Object.keys(published).map((id) =>
      publicApp(id, {
        jwks_uri: `${keyServer.origin}/jwks.json?client=${id}`,
        cluster: 'keys',
        grant_types: ['authorization_code', 'client_credentials'],
      }),
    ),
  },
});

const askWith = (key, id, changes) => op.rp(id).clientCredentials(key.assertion(op.rp(id), changes));
const fetchesOf = (id) => fetches.filter((fetch) => fetch.id === id);

test('openid-client signs in and gets tokens, and the keys are not fetched for each', async () => {
  const { config, signIn } = await connect(op, 'steady', await oldKey.privateKeyJwt());
  assert.equal((await signIn()).claims().sub, 'alice');
  for (let round = 0; round < 5; round++) await client.clientCredentialsGrant(config);
  assert.deepEqual(fetchesOf('steady'), [{ id: 'steady', host: new URL(keyServer.origin).host }]);
});

test('keys that cannot be used are passed over', async () => {
  ok(await askWith(oldKey, 'mixed'));
  assertError(await askWith(newKey, 'mixed'), 401, 'invalid_client');
});

test('unknown key ids do not each cause a fetch', async () => {
  const tries = 20;
  for (let kid = 0; kid < tries; kid++) {
    assertError(await askWith(newKey, 'guessed', { header: { kid: `key-${kid}` } }), 401, 'invalid_client');
  }
  assert.ok(fetchesOf('guessed').length < tries / 2);
});

test('a key that the assertion points to is never fetched', async () => {
  const header = { jku: `${keyServer.origin}/jwks.json?client=pointed` };
  assertError(await askWith(newKey, 'steady', { header }), 401, 'invalid_client');
  assert.deepEqual(fetchesOf('pointed'), []);
});

for (const id of Object.keys(OUTAGES)) {
  test(`a jwks_uri that answers ${id} is an outage, not a verdict on the client`, async () => {
    assertError(await askWith(oldKey, id), 503, 'temporarily_unavailable');
  });
}

test('a known key goes on working while the jwks_uri is down', async () => {
  ok(await askWith(oldKey, 'interrupted'));
  published.interrupted = OUTAGES.failing;
  assertError(await askWith(newKey, 'interrupted'), 503, 'temporarily_unavailable');
  ok(await askWith(oldKey, 'interrupted'));
});

test('a new key is picked up by its first use, and the withdrawn one then stops working', async () => {
  const { config } = await connect(op, 'rotating', await newKey.privateKeyJwt());
  ok(await askWith(oldKey, 'rotating'));
  published.rotating = jwks(newKey);
  await client.clientCredentialsGrant(config);
  assertError(await askWith(oldKey, 'rotating'), 401, 'invalid_client');
});
