// Pushed authorization requests (RFC 9126).
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertCallbackError, assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { push, pushedUrl, signInAt } from '../support/flows.mjs';
import { encode } from '../support/http.mjs';
import { makePkce } from '../support/keys.mjs';
import { connect } from '../support/library.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';
import { now, until, untilAfter } from '../support/wait.mjs';

const { op, pipes } = await useStack({
  pipes: { profile: () => ({}) },
  config: {
    store: { type: 'embedded', max_bytes: '1MiB' },
    rps: [
      app('wiki', { pipe_id: 'profile' }),
      publicApp('spa'),
      app('bank', { require_pushed_authorization_requests: true }),
      app('strict', { require_client_authentication: true }),
      app('hasty', { ttl: { pushed_request: '3s' } }),
      app('job', { grant_types: 'client_credentials' }),
    ],
  },
});
const wiki = op.rp('wiki');

const open = (url) => op.browser().open(url);
const assertUnusable = (page) => assertErrorPage(page, 400, 'invalid_request_uri');

for (const id of ['wiki', 'spa', 'bank']) {
  test(`openid-client pushes its request and signs in as ${id}`, async () => {
    const { signIn } = await connect(op, id);
    assert.equal((await signIn({}, { push: true })).claims().sub, 'alice');
  });
}

test('the answer is 201, not to be cached, with a URN and its lifetime', async () => {
  const { status, headers, json } = await push(wiki);
  assert.equal(status, 201);
  assert.match(headers['cache-control'], /no-store/);
  assert.match(json.request_uri, /^urn:ietf:params:oauth:request_uri:[\w-]{22,}$/);
  assert.equal(json.expires_in, 60);
});

describe('what was pushed', () => {
  test('counts, and the query cannot change it or add to it', async () => {
    const url = await pushedUrl(wiki, { state: 'pushed', tenant: 'pushed' });
    const added = encode({ state: 'added', tenant: 'added', nonce: 'added', scope: 'openid email', prompt: 'none' });
    const page = await signInAt(`${url}&${added}`, op.browser());
    assert.equal(page.callback.state, 'pushed');
    assertHas(pipes.lastCall('profile').input, { 'request.tenant': 'pushed', nonce: undefined, scope: 'openid' });
    assert.equal(ok(await wiki.redeem(codeOf(page))).scope, 'openid');
  });

  test('keeps its PKCE challenge', async () => {
    const { challenge, proof } = makePkce();
    const code = codeOf(await signInAt(await pushedUrl(wiki, challenge), op.browser()));
    assertError(await wiki.redeem(code), 400, 'invalid_grant');
    ok(await wiki.redeem(code, proof));
  });

  test('keeps its prompt and response mode', async () => {
    const page = await open(await pushedUrl(wiki, { prompt: 'none', response_mode: 'form_post' }));
    assert.equal(page.location, undefined);
    assertCallbackError(page, 'login_required');
  });

  test("reaches pipes without the client's secret", async () => {
    const form = op.rp('wiki', { client_secret: undefined });
    codeOf(await signInAt(await pushedUrl(form, { client_secret: wiki.secret }), op.browser()));
    assert.ok(!JSON.stringify(pipes.lastCall('profile')).includes(wiki.secret));
  });
});

describe('a request_uri', () => {
  test('works once', async () => {
    const [url, browser] = [await pushedUrl(wiki), op.browser()];
    codeOf(await signInAt(url, browser));
    assertUnusable(await browser.open(url));
  });

  test('works for no other client, and is not used up by one', async () => {
    const url = await pushedUrl(wiki);
    assertUnusable(await open(url.replace('client_id=wiki', 'client_id=bank')));
    codeOf(await signInAt(url, op.browser()));
  });

  test('expires, but not under a user who is already signing in', async () => {
    const hasty = op.rp('hasty');
    const unopened = await pushedUrl(hasty);
    const form = await open(await pushedUrl(hasty));
    await untilAfter(now() + 3);
    assertUnusable(await open(unopened));
    codeOf(await form.signIn());
  });

  test('that was never issued gets an error page', async () => {
    assertUnusable(await open(op.url('authorize', { client_id: 'wiki', request_uri: 'urn:ietf:params:oauth:request_uri:made-up' })));
  });
});

describe('require_pushed_authorization_requests', () => {
  test('refuses a request that was not pushed, also from a user with a session', async () => {
    const browser = op.browser();
    await wiki.code({}, { browser });
    assertCallbackError(await op.rp('bank').start({}, { browser }), 'invalid_request');
  });

  test('is not met by a request_uri from elsewhere', async () => {
    const page = await op.rp('bank').start({ request_uri: 'https://bank.example/request.jwt' });
    assertCallbackError(page, 'invalid_request');
  });
});

describe('a bad push is answered at once, as JSON', () => {
  for (const [name, rp, parameters, status, error] of [
    ['a wrong secret', op.rp('wiki', { client_secret: 'wrong' }), {}, 401, 'invalid_client'],
    ['no secret', op.rp('wiki', { client_secret: undefined }), {}, 401, 'invalid_client'],
    ['a challenge for a required secret', op.rp('strict', { client_secret: undefined }), makePkce().challenge, 401, 'invalid_client'],
    ['an unknown client', op.rp('nobody'), {}, 401, 'invalid_client'],
    ['a client without the code grant', op.rp('job'), {}, 400, 'unauthorized_client'],
    ['an unregistered redirect URI', wiki, { redirect_uri: 'https://wiki.example/other' }, 400, 'invalid_request'],
    ['a request_uri', wiki, { request_uri: 'urn:ietf:params:oauth:request_uri:nested' }, 400, 'invalid_request'],
    ['a request object', wiki, { request: 'e30.e30.' }, 400, 'request_not_supported'],
    ['another response type', wiki, { response_type: 'token' }, 400, 'unsupported_response_type'],
    ['no scope that it may have', wiki, { scope: 'admin' }, 400, 'invalid_scope'],
    ['a repeated parameter', wiki, { state: ['a', 'b'] }, 400, 'invalid_request'],
    ['a public client with no challenge', op.rp('spa'), {}, 400, 'invalid_request'],
    ['a body over the limit', wiki, { state: 'x'.repeat(70_000) }, 413, 'invalid_request'],
  ]) {
    test(`${name}: ${error}`, async () => assertError(await push(rp, parameters), status, error));
  }

  test("one client cannot push in another's name", async () => {
    assertError(await wiki.post('par', op.rp('bank').parameters()), 401, 'invalid_client');
  });

  test('GET is 405', async () => assert.equal((await op.send(op.url('par'))).status, 405));
});

// Last, because it fills a part of the store.
test("a flood in a public client's name is cut off, and leaves room for clients that authenticate", async () => {
  const flood = (size) => push(op.rp('spa'), { ...makePkce().challenge, state: 'x'.repeat(size) });
  for (const size of [7000, 1]) await until('the flood to be cut off', async () => (await flood(size)).status === 503);
  codeOf(await signInAt(await pushedUrl(op.rp('bank'), { state: 'x'.repeat(1000) }), op.browser()));
});
