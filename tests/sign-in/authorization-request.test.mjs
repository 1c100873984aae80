// What /authorize accepts, and where it sends each kind of error.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';

const GROUPS = Array.from({ length: 500 }, (_, index) => `cn=group-${index},ou=groups,dc=example,dc=com`);

const { op } = await useSharedStack({
  pipes: { groups: () => ({ groups: GROUPS }) },
  config: {
    rps: [
      app('wiki', { redirect_uri: ['https://wiki.example/callback', 'https://wiki.example/cb?tenant=7'] }),
      app('local', { redirect_uri: 'http://127.0.0.1:8000/callback' }),
      publicApp('desktop', {
        application_type: 'native',
        redirect_uri: [
          'http://127.0.0.1/callback',
          'http://[::1]/callback',
          'com.example.app:/callback',
          'https://app.example/cb',
        ],
      }),
      publicApp('spa'),
      app('strict', { require_pkce: true }),
      app('scoped', { scopes: ['openid', 'orders:read'] }),
      app('oauth', { scopes: 'orders:read' }),
      app('job', { grant_types: 'client_credentials' }),
      app('crowded', {
        pipe_id: 'groups',
        enable_refresh_token: true,
        id_token_claims: { groups: '${item.groups}' },
        access_token_claims: { groups: '${item.groups}' },
      }),
      { client_id: 'bare' },
    ],
  },
});
const wiki = op.rp('wiki');
const { challenge } = makePkce();

describe('a page, and no redirect, answers', () => {
  for (const [what, parameters, named = 'redirect_uri'] of [
    ['an unknown client', { client_id: 'nobody' }, 'client'],
    ['no client', { client_id: undefined }, 'client_id'],
    ['two clients', { client_id: ['wiki', 'spa'] }, 'client_id'],
    ['a client with no redirect URIs', { client_id: 'bare' }, ''],
    ['a request over 8 KiB, which may not fit in a redirect', { state: 's'.repeat(9000) }, '8 KiB'],
    ['no redirect URI', { redirect_uri: undefined }],
    ['two redirect URIs', { redirect_uri: [wiki.redirectUri, 'https://evil.example/'] }],
    ["another client's redirect URI", { redirect_uri: 'https://spa.example/callback' }],
    ['a longer path', { redirect_uri: 'https://wiki.example/callback/' }],
    ['a path that normalises to the registered one', { redirect_uri: 'https://wiki.example/x/../callback' }],
    ['another case', { redirect_uri: 'https://WIKI.example/callback' }],
    ['an added query', { redirect_uri: 'https://wiki.example/callback?next=1' }],
    ['another query', { redirect_uri: 'https://wiki.example/cb?tenant=8' }],
    ['a fragment', { redirect_uri: 'https://wiki.example/callback#' }],
    ['a default port spelt out', { redirect_uri: 'https://wiki.example:443/callback' }],
    ['another scheme', { redirect_uri: 'http://wiki.example/callback' }],
    ['a bad redirect URI, even under prompt=none', { redirect_uri: 'https://evil.example/', prompt: 'none' }],
    [
      "another port on a web application's loopback URI",
      { client_id: 'local', redirect_uri: 'http://127.0.0.1:8001/callback' },
    ],
    ...[
      'http://127.0.0.1:5000/other',
      'http://localhost:5000/callback',
      'http://127.0.0.1:80@evil.example/callback',
      'http://127.0.0.1.evil.example/callback',
      'https://app.example:8443/cb',
    ].map((redirect_uri) => [`${redirect_uri} of a native application`, { client_id: 'desktop', redirect_uri }]),
  ]) {
    test(what, async () => assertErrorPage(await op.browser().request(wiki.authorizeUrl(parameters)), 400, named));
  }
});

describe('the application is told of', () => {
  for (const [what, parameters, error, named, client = 'wiki'] of [
    ['the implicit flow', { response_type: 'token' }, 'unsupported_response_type', 'code'],
    ['the hybrid flow', { response_type: 'code id_token' }, 'unsupported_response_type', 'code'],
    ['an unknown response mode', { response_mode: 'web_message' }, 'invalid_request', 'response_mode'],
    ['a repeated parameter', { nonce: ['a', 'b'] }, 'invalid_request', 'nonce'],
    ['prompt=none beside another value', { prompt: 'none login' }, 'invalid_request', 'prompt'],
    ['a negative max_age', { max_age: -1 }, 'invalid_request', 'max_age'],
    ['a max_age that is no number', { max_age: 'soon' }, 'invalid_request', 'max_age'],
    ['an id_token_hint that is no token', { id_token_hint: 'a.b.c' }, 'invalid_request', 'id_token_hint'],
    ['the plain challenge method', { ...challenge, code_challenge_method: 'plain' }, 'invalid_request', 'S256'],
    [
      'a challenge with no method, which means plain',
      { ...challenge, code_challenge_method: undefined },
      'invalid_request',
      'S256',
    ],
    ['a challenge that is no digest', { ...challenge, code_challenge: 'short' }, 'invalid_request', 'code_challenge'],
    ['no challenge from a public client', {}, 'invalid_request', 'code_challenge', 'spa'],
    ['no challenge under require_pkce', {}, 'invalid_request', 'code_challenge', 'strict'],
    ['a request with none of its scopes', { scope: 'admin' }, 'invalid_scope', 'scope'],
    ['openid, which it may not have', { scope: 'openid orders:read' }, 'invalid_scope', 'openid', 'oauth'],
    ['a grant type that it lacks', {}, 'unauthorized_client', 'authorization_code', 'job'],
  ]) {
    test(what, async () => {
      const page = await op.rp(client).start({ state: 'kept', ...parameters });
      assert.match(assertCallbackError(page, error), new RegExp(named));
      assertHas(page.callback, { state: 'kept', iss: op.issuer });
    });
  }
});

describe('redirect URIs', () => {
  test('a registered query is kept, and the code joins it', async () => {
    const tenant = op.rp('wiki', { redirect_uri: 'https://wiki.example/cb?tenant=7' });
    const page = await tenant.authorize();
    assert.match(page.location, /^https:\/\/wiki\.example\/cb\?tenant=7&[^?]+$/);
    ok(await tenant.redeem(codeOf(page)));
  });

  for (const redirect_uri of [
    'http://127.0.0.1:51004/callback',
    'http://[::1]:61023/callback',
    'com.example.app:/callback',
  ]) {
    test(`a native application may use ${redirect_uri}`, async () => {
      assert.ok((await op.rp('desktop', { redirect_uri }).signIn()).id_token);
    });
  }
});

describe('scopes', () => {
  for (const [client, scope, granted] of [
    ['wiki', 'openid admin email', ['email', 'openid']],
    ['wiki', 'openid  openid offline_access', ['offline_access', 'openid']],
    ['scoped', 'openid email orders:read orders:write', ['openid', 'orders:read']],
  ]) {
    test(`${client} asks for "${scope}" and gets ${granted}`, async () => {
      assert.deepEqual((await op.rp(client).signIn({ scope })).scope.split(' ').toSorted(), granted);
    });
  }

  test('without openid there is no ID token and no userinfo', async () => {
    const tokens = await op.rp('oauth').signIn({ scope: 'orders:read' });
    assertHas(tokens, { scope: 'orders:read', id_token: undefined });
    assert.equal((await op.userinfo(tokens.access_token)).json.error, 'insufficient_scope');
  });
});

describe('state', () => {
  for (const response_mode of ['query', 'form_post']) {
    test(`comes back unchanged by ${response_mode}, whatever is in it`, async () => {
      const state = `"'><script>x</script> a+b&c=%41#é😀\r\nset-cookie: x=1`;
      const page = await wiki.authorize({ state, response_mode });
      assert.equal(page.callback.state, state);
      assert.ok(!page.text.includes('<script>x'));
    });
  }

  test('is absent when none, or an empty one, was sent', async () => {
    for (const state of [undefined, '']) assert.equal((await wiki.authorize({ state })).callback.state, undefined);
  });

  test('of 2,000 bytes, for a user in 500 groups, outgrows no URL, cookie or opaque token', async () => {
    const [crowded, browser, state] = [op.rp('crowded'), op.browser(), 's'.repeat(2000)];
    const page = await crowded.authorize({ state }, { browser });
    assert.equal(page.callback.state, state);
    for (const { url, location = '', headers } of browser.history) {
      for (const value of [url, location, ...(headers['set-cookie'] ?? [])]) assert.ok(value.length < 4096, value);
    }

    const tokens = ok(await crowded.redeem(codeOf(page)));
    for (const value of [codeOf(page), tokens.access_token, tokens.refresh_token]) assert.ok(value.length < 512, value);
    assert.deepEqual(decodeJwt(tokens.id_token).groups, GROUPS);
    assert.deepEqual(ok(await op.userinfo(tokens.access_token)).groups, GROUPS);
  });
});
