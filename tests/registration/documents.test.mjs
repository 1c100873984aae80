// Clients whose client_id is the URL of their metadata document.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { assertError, assertErrorPage, assertHas, ok } from '../support/expect.mjs';
import { reply } from '../support/pipes.mjs';
import { sendJson } from '../support/servers.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';
import { until } from '../support/wait.mjs';
import { allowed, ask, CALLBACK, clientAt, DEFAULTS, GUARD, newClient, register, statusAtGuard, tokensOf, usePublisher } from './clients.mjs';

const publisher = await usePublisher();
const registration = { metadata_hosts: { 'clients.example': 'publisher' }, defaults: DEFAULTS };
const { op, ops } = await useSharedStack({
  clusters: { publisher: publisher.port },
  config: { registration, guards: [GUARD] },
  // Each has a cache and a ration of its own.
  issuers: {
    faults: { registration },
    flooded: { registration },
    both: { registration: { ...registration, dynamic: true } },
    listed: { registration, rps: [{ client_id: 'https://clients.example/listed', redirect_uri: CALLBACK }] },
  },
});
const WORKERS = 2;
const reachesPassword = async (rp) => (await rp.start({ scope: undefined, code_challenge: 'A'.repeat(43), code_challenge_method: 'S256' })).asksForPassword;

test('discovery lists documents and the method none, and no registration endpoint', async () => {
  const metadata = await op.metadata();
  assertHas(metadata, { client_id_metadata_document_supported: true, registration_endpoint: undefined });
  assert.ok(metadata.token_endpoint_auth_methods_supported.includes('none'));
  assert.equal((await register(op)).headers['x-echo'], 'true');
});

test('a client signs a user in, passes the guard and refreshes, on one fetch a worker', async () => {
  const grant_types = ['authorization_code', 'refresh_token', 'urn:ietf:params:oauth:grant-type:jwt-bearer'];
  const rp = clientAt(op, publisher.publish({ grant_types, token_endpoint_auth_method: undefined, unknown: true }));
  assert.match((await ask(rp)).words, /Published by\s*clients\.example/);
  const tokens = ok(await rp.refresh((await tokensOf(rp)).refresh_token));
  assert.equal(await statusAtGuard(op, tokens.access_token), 200);
  assert.ok(publisher.fetchesOf(rp.id) <= WORKERS);
  assertHas(publisher.requests.at(-1).headers, { host: 'clients.example', cookie: undefined, authorization: undefined });
});

test('a redirect URI that is not allowed spoils only itself', async () => {
  const rp = clientAt(op, publisher.publish({ redirect_uris: ['http://agent.example/cb', 'http://localhost/callback'] }));
  assert.ok((await tokensOf(rp, { redirect_uri: 'http://localhost:51234/callback' })).access_token);
  for (const redirect_uri of ['http://agent.example/cb', CALLBACK]) assertErrorPage(await ask(rp, { redirect_uri }), 400, 'redirect_uri');
});

test('an entry of rps wins over the document at its client_id', async () => {
  assert.ok((await ops.listed.rp('https://clients.example/listed').signIn()).id_token);
  assert.equal(publisher.fetchesOf('https://clients.example/listed'), 0);
});

describe('private_key_jwt', () => {
  const key = new ClientKey('ec', { kid: 'one' });
  publisher.pages['/keys'] = jwks(key);
  const byKey = { token_endpoint_auth_method: 'private_key_jwt', jwks_uri: 'https://clients.example/keys' };
  for (const [what, make] of [
    ['a document with a jwks_uri', () => clientAt(op, publisher.publish(byKey))],
    ['a document with jwks', () => clientAt(op, publisher.publish({ ...byKey, jwks_uri: undefined, jwks: jwks(key) }))],
    ['a dynamic client with a jwks_uri', () => newClient(ops.both, byKey)],
  ]) {
    test(`${what} needs its key, and an assertion works once`, async () => {
      const rp = await make();
      const [form, assertion] = [await allowed(rp), key.assertion(rp)];
      for (const wrong of [{}, new ClientKey('ec', { kid: 'one' }).assertion(rp)]) {
        assertError(await rp.redeem(form.code, { ...form, ...wrong }), 401, 'invalid_client');
      }
      const { refresh_token } = ok(await rp.redeem(form.code, { ...form, ...assertion }));
      assertError(await rp.refresh(refresh_token, assertion), 401, 'invalid_client');
      ok(await rp.refresh(refresh_token, key.assertion(rp)));
    });
  }
});

describe('what is refused', () => {
  for (const id of [
    'https://other.example/client.json',
    'https://clients.example.other.example/client.json',
    'https://sub.clients.example/client.json',
    'https://clients.example@other.example/client.json',
    'https://user@clients.example/client.json',
    'http://clients.example/client.json',
    'https://CLIENTS.example/client.json',
    'https://clients.example:443/client.json',
    'https://clients.example/a/../client.json',
    'https://clients.example/client.json#x',
    'https://clients.example/',
    `https://clients.example/${'x'.repeat(500)}`,
  ]) {
    test(`${id.slice(0, 60)} is not fetched`, async () => {
      const before = publisher.requests.length;
      assertErrorPage(await ask(clientAt(op, id)), 400, 'invalid_client');
      assert.equal(publisher.requests.length, before);
    });
  }

  const target = publisher.publish();
  for (const [what, cause, metadata, wrap] of [
    ['names another URL', /client_id must be/, { client_id: target }],
    ['names none', /client_id must be/, { client_id: undefined }],
    ['has a secret', /client_secret cannot/, { client_secret: 'x' }],
    ['wants a secret', /token_endpoint_auth_method/, { token_endpoint_auth_method: 'client_secret_basic' }],
    ['has its keys on another host', /jwks_uri is on a host/, { token_endpoint_auth_method: 'private_key_jwt', jwks_uri: 'https://other.example/keys' }],
    ['has no redirect URIs', /redirect_uris/, { redirect_uris: undefined }],
    ['is large', /limit of 8 KiB/, { x: 'x'.repeat(9000) }],
    ['redirects', /status 302/, {}, () => reply(302, '', { location: target })],
    ['comes with status 203', /status 203/, {}, (document) => (response) => sendJson(response, 203, document)],
    ['is missing', /status 404/, {}, () => undefined],
    ['is HTML', /not JSON/, {}, () => reply(200, '<html>')],
  ]) {
    test(`a document that ${what}`, async () => {
      const rp = clientAt(ops.faults, publisher.publish(metadata, wrap));
      assert.match(assertError(await rp.refresh('x'), 401, 'invalid_client'), cause);
      assert.equal(publisher.fetchesOf(target), 0);
    });
  }
});

test("a server that is down is an outage and not the client's fault, and is soon asked again", async () => {
  let isDown = true;
  const rp = clientAt(op, publisher.publish({}, (document) => (response) => sendJson(response, isDown ? 503 : 200, document)));
  assertError(await rp.refresh('x'), 503, 'temporarily_unavailable');
  isDown = false;
  await until('the document to be fetched again', () => reachesPassword(rp), { seconds: 30 });
});

test('Cache-Control shortens a copy; a withdrawn document ends refreshes, but a guard never fetches', async () => {
  const url = publisher.publish({}, (document) => (response) => sendJson(response.setHeader('cache-control', 'public, max-age=1'), 200, document));
  const rp = clientAt(op, url);
  const tokens = await tokensOf(rp);
  delete publisher.pages[new URL(url).pathname];
  // A copy lasts five seconds at least.
  await sleep(5100);
  const before = publisher.fetchesOf(url);
  assert.deepEqual([await statusAtGuard(op, tokens.access_token), publisher.fetchesOf(url)], [200, before]);
  assertError(await rp.refresh(tokens.refresh_token), 401, 'invalid_client');
});

test('requests that come together share one fetch', async () => {
  const url = publisher.publish({}, (document) => (response) => setTimeout(sendJson, 300, response, 200, document));
  const answers = await Promise.all(Array.from({ length: 60 }, () => reachesPassword(clientAt(op, url))));
  assert.ok(answers.every(Boolean) && publisher.fetchesOf(url) <= WORKERS);
});

test('many unknown URLs cause few fetches, and a known client goes on', async () => {
  const known = clientAt(ops.flooded, publisher.publish());
  await until('each worker to have it', async () => (await reachesPassword(known)) && publisher.fetchesOf(known.id) === WORKERS);
  const [before, start] = [publisher.requests.length, Date.now()];
  for (let n = 0; n < 400; n++) {
    const { status } = await clientAt(ops.flooded, `https://clients.example/unknown/${n}`).refresh('x');
    assert.ok([401, 503].includes(status));
  }
  const allowance = WORKERS * (20 + (Date.now() - start) / 500);
  assert.ok(publisher.requests.length - before <= allowance, `${publisher.requests.length - before} fetches`);
  assert.ok((await tokensOf(known)).access_token);
});
