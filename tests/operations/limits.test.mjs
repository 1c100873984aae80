// Each bound of src/base/limits.rs: what is just within it works, and what is past it is refused by name.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { SignJWT } from 'jose';

import { exchange, httpRequest } from '../support/connection.mjs';
import { assertCallbackError, assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { useSharedStack } from '../support/fleet.mjs';
import { basic, encode, FORM } from '../support/http.mjs';
import { makeKey, makePkce, makeSecret } from '../support/keys.mjs';
import { together } from '../support/load.mjs';
import { reply } from '../support/pipes.mjs';
import { publicApp } from '../support/stack.mjs';
import { assertSignedIn, assertUnavailable, DEVICE_CODE, logging, machine, signIn, wikiApp } from '../support/steps.mjs';

const KIB = 1024;
const clientKeys = Array.from({ length: 9 }, () => makeKey('ec'));

const { op, pipes, envoy, echo } = await useSharedStack({
  manager: { max_request_headers_kb: 128 },
  pipes: { profile: () => ({}), roles: () => ({}), jobs: () => ({}) },
  config: {
    ttl: { pushed_request: '10m' },
    rps: [
      wikiApp({ pipe_id: 'profile', authorization: { pipe_id: 'roles' } }),
      machine('job', { client_credentials_pipe_id: 'jobs' }),
      machine('signer', { client_secret: undefined, jwks: { keys: clientKeys.map(({ publicJwk }) => publicJwk) } }),
      publicApp('spa'),
      publicApp('other'),
      publicApp('cli', { grant_types: DEVICE_CODE }),
    ],
  },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];
const jobHeaders = { ...basic(job.id, job.secret), 'content-type': FORM };
const filler = (bytes) => 'x'.repeat(bytes);

describe('a body may have 64 KiB', () => {
  const bodyOf = (bytes) => 'grant_type=client_credentials&padding='.padEnd(bytes, 'x');
  const post = (body, headers) => op.send(op.url('token'), { body, headers: { ...jobHeaders, ...headers } });

  for (const [name, headers] of [
    ['with a length', {}],
    ['in chunks', { 'transfer-encoding': 'chunked' }],
  ]) {
    test(name, async () => {
      ok(await post(bodyOf(64 * KIB), headers));
      assert.match(assertError(await post(bodyOf(64 * KIB + 1), headers), 413, 'invalid_request'), /64 KiB/);
    });
  }

  test('a greater length is refused without waiting for the body', async () => {
    const request = httpRequest({
      method: 'POST',
      path: '/oidc/token',
      headers: Object.entries(jobHeaders),
      length: 2 ** 30,
    });
    const [{ status }] = await exchange({ port: envoy.port }, [request]);
    assert.equal(status, 413);
  });

  test('and so may a query', async () => {
    assertErrorPage(await wiki.start({ padding: filler(64 * KIB) }), 400, '64 KiB');
  });

  test('requests for other paths have no such limit', async () => {
    ok(await op.send(`${envoy.origin}/upload`, { body: filler(2048 * KIB) }));
    assert.equal(echo.requests.at(-1).body.length, 2048 * KIB);
  });
});

test('a request may have 100 parameters', async () => {
  const extra = (count) => Object.fromEntries(Array.from({ length: count }, (_, index) => [`p${index}`, 'x']));
  ok(await job.clientCredentials(extra(99)));
  assert.match(assertError(await job.clientCredentials(extra(100)), 400, 'invalid_request'), /100/);
});

describe('an authorization request may have 8 KiB', () => {
  test('sent by the browser', async () => {
    const state = filler(8000);
    assert.equal((await wiki.authorize({ state })).callback.state, state);
    assertErrorPage(await wiki.start({ state: filler(8 * KIB) }), 400, '8 KiB');
  });

  test('or pushed', async () => {
    assert.equal((await wiki.post('par', wiki.parameters({ state: filler(8000) }))).status, 201);
    assert.match(
      assertError(await wiki.post('par', wiki.parameters({ state: filler(8 * KIB) })), 400, 'invalid_request'),
      /8 KiB/,
    );
  });

  test('besides its id_token_hint', async () => {
    const { browser, id_token } = await signIn(wiki);
    codeOf(await wiki.start({ state: filler(8000), id_token_hint: id_token }, { browser }));
  });
});

test('a device authorization request may have 2 KiB', async () => {
  const ask = (bytes) => op.rp('cli').post('device_authorization', { scope: 'openid', padding: filler(bytes) });
  ok(await ask(1950));
  assert.match(assertError(await ask(2 * KIB), 400, 'invalid_request'), /2 KiB/);
});

test('a scope may have 2 KiB', async () => {
  const scopeOf = (bytes) => 'openid '.padEnd(bytes, 'x');
  codeOf(await wiki.authorize({ scope: scopeOf(2 * KIB) }));
  assert.match(assertCallbackError(await wiki.start({ scope: scopeOf(2 * KIB + 1) }), 'invalid_scope'), /2048/);
});

test('a user name or password over 1 KiB is wrong without asking the pipe', async () => {
  const callsFor = (username, password) =>
    pipes.during(async () => assert.ok((await (await wiki.start()).signIn(username, password)).find('[role=alert]')));
  assert.equal((await callsFor(filler(KIB), filler(KIB))).length, 1);
  assert.equal((await callsFor(filler(KIB + 1), 'secret')).length, 0);
  assert.equal((await callsFor('alice', filler(KIB + 1))).length, 0);
});

test('a subject may have 255 bytes', async () => {
  codeOf(await wiki.authorize({}, { user: filler(255) }));
  const page = await logging(envoy, /pipe passwords failed: .*255 bytes/, () =>
    wiki.authorize({}, { user: filler(256) }),
  );
  assert.equal(page.status, 503);
});

describe('a pipe’s reply', () => {
  const answering = (body) => pipes.answering('jobs', reply(200, body), () => job.clientCredentials());
  const objectOf = (bytes) => `${'{"padding":"'.padEnd(bytes - 2, 'x')}"}`;
  const nested = (depth) => `${'{"a":'.repeat(depth)}1${'}'.repeat(depth)}`;

  test('may have 256 KiB', async () => {
    ok(await answering(objectOf(256 * KIB)));
    assertUnavailable(await logging(envoy, /pipe jobs failed: .*size limit/, () => answering(objectOf(256 * KIB + 1))));
  });

  test('may nest 32 deep', async () => {
    ok(await answering(nested(32)));
    assertUnavailable(await logging(envoy, /pipe jobs failed: .*nested too deeply/, () => answering(nested(33))));
    assertUnavailable(await answering('['.repeat(200_000)));
  });

  test('of the greatest size from each of three pipes fits in a record', async () => {
    const large = (name) => ({ subject: 'alice', [name]: filler(256 * KIB - 64) });
    const user = await pipes.answering('passwords', large('a'), () =>
      pipes.answering('profile', large('b'), () => pipes.answering('roles', large('c'), () => signIn(wiki))),
    );
    await assertSignedIn(wiki, user);
  });
});

test('an assertion that names no key is tried against the client’s first eight', async () => {
  const signedBy = async ({ privateKey }) => {
    const claims = { iss: 'signer', sub: 'signer', aud: op.issuer, jti: makeSecret() };
    return op.rp('signer').clientCredentials({
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await new SignJWT(claims)
        .setProtectedHeader({ alg: 'ES256' })
        .setExpirationTime('1m')
        .sign(privateKey),
    });
  };
  ok(await signedBy(clientKeys[7]));
  assertError(await signedBy(clientKeys[8]), 401, 'invalid_client');
});

describe('at most 16,384 anonymous requests wait', () => {
  /** Posts `form` 17,000 times. Slots are drawn at random, so refusals begin before the last is taken. */
  async function overfill(endpoint, form) {
    const headers = [['content-type', FORM]];
    const request = httpRequest({ method: 'POST', path: `/oidc/${endpoint}`, headers, body: encode(form) });
    const responses = (await together(4, () => exchange({ port: envoy.port }, Array(4250).fill(request)))).flat();
    const refusals = responses.filter(({ status }) => status >= 300);
    const accepted = responses.length - refusals.length;
    assert.ok(accepted > 14_000 && accepted <= 16_384, `${accepted} were accepted`);
    assert.ok(refusals.every(({ status, body }) => status === 503 && body.includes('store is full')));
  }

  test('pushed by one public client, while others go on', async () => {
    const pushed = (id) => op.rp(id).parameters(makePkce().challenge);
    await overfill('par', pushed('spa'));
    assert.equal((await op.rp('other').post('par', pushed('other'))).status, 201);
  });

  test('for devices, while sign-ins go on', async () => {
    await overfill('device_authorization', { client_id: 'cli', scope: 'openid' });
    await assertSignedIn(wiki, await signIn(wiki));
  });
});
