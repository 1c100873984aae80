// What ordinary client libraries, link checkers and app shells do, and expect to work.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { ClientKey } from '../support/client-key.mjs';
import { assertCallbackError, assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { DEVICE_GRANT, pushedUrl, startDevice } from '../support/flows.mjs';
import { makePkce, makeSecret } from '../support/keys.mjs';
import { reply } from '../support/pipes.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const [API, MCP] = ['https://api.example', 'https://mcp.example/mcp/'];
const SECRETS = [`a+b/c ${makeSecret()}`, makeSecret()];
const grant_types = ['authorization_code', 'refresh_token', 'client_credentials', DEVICE_GRANT];

const { op, ops, pipes } = await useSharedStack({
  pipes: { profile: () => ({ phone_number: '555' }), userinfo: () => ({ name: 'From the pipe' }) },
  config: {
    enable_refresh_token: true,
    rps: [
      app('wiki', { client_secret: SECRETS, grant_types, resources: [API, MCP], pipe_id: 'profile' }),
      app('basic', { token_endpoint_auth_method: 'client_secret_basic' }),
      app('post', { token_endpoint_auth_method: 'client_secret_post' }),
      app('hasty', { ttl: { pushed_request: 1 } }),
      publicApp('shell', {
        redirect_uri: 'tauri://localhost/callback',
        allowed_origins: ['capacitor://localhost', 'chrome-extension://AbCdEf/'],
        scopes: ['openid', 'orders:read'],
      }),
      app('steady', { reuse_refresh_token: true }),
    ],
  },
  issuers: {
    standard: {
      standard_claims: ['id_token', 'userinfo'],
      enable_refresh_token: true,
      rps: [
        app('plain', { pipe_id: 'profile' }),
        app('mapped', { id_token_claims: { email: 'mapped' }, access_token_claims: { role: 'editor' } }),
        app('piped', { use_jwt_access_tokens: true, userinfo_pipe_id: 'userinfo' }),
        app('none', { standard_claims: [], access_token_claims: { role: 'editor' } }),
      ],
    },
  },
});
const wiki = op.rp('wiki');
const anonymous = (id) => op.rp(id, { client_secret: undefined });

test('a refresh may repeat the scope of the sign-in, of which a part was dropped', async () => {
  const scope = 'openid email groups';
  const { refresh_token } = await wiki.signIn({ scope });
  for (const wider of ['groups', 'openid profile']) assertError(await wiki.refresh(refresh_token, { scope: wider }), 400, 'invalid_scope');
  assert.equal(ok(await wiki.refresh(refresh_token, { scope })).scope, 'openid email');
});

describe('a resource', () => {
  const audienceOf = async ({ access_token }) => ok(await wiki.introspect(access_token)).aud;

  for (const [resource, configured] of [[`${API}/`, API], ['HTTPS://API.example:443', API], [MCP.slice(0, -1), MCP]]) {
    test(`spelt ${resource} is ${configured}`, async () => {
      assert.equal(await audienceOf(ok(await wiki.clientCredentials({ resource }))), configured);
      const tokens = ok(await wiki.redeem(await wiki.code({ resource }), { resource: configured }));
      assert.equal(await audienceOf(ok(await wiki.refresh(tokens.refresh_token, { resource: [resource, configured] }))), configured);
    });
  }

  test('that differs in any other way is another', async () => {
    for (const resource of [`${API}//`, `${API}/?`, `${API}:80`, 'http://api.example', `${API}/x/..`, 'https://mcp.example/MCP']) {
      assertError(await wiki.clientCredentials({ resource }), 400, 'invalid_target');
    }
  });
});

describe('client authentication', () => {
  test('takes the same secret in Basic and in the body, but not two', async () => {
    ok(await wiki.clientCredentials({ client_id: 'wiki', client_secret: SECRETS[0] }));
    for (const client_secret of [SECRETS[1], 'wrong']) assertError(await wiki.clientCredentials({ client_secret }), 400, 'invalid_request');
    assertError(await op.rp('wiki', { client_secret: 'wrong' }).clientCredentials({ client_secret: 'wrong' }), 401, 'invalid_client');
  });

  for (const id of ['basic', 'post']) {
    test(`that is held to ${id} takes no PKCE verifier in its place`, async () => {
      const [rp, { challenge, proof }] = [op.rp(id), makePkce()];
      const code = await rp.code(challenge);
      assertError(await anonymous(id).redeem(code, proof), 401, 'invalid_client');
      ok(await rp.redeem(code, { ...proof, client_secret: rp.secret }));
    });
  }

  test('is not needed to revoke a dead token, by a client that used PKCE alone', async () => {
    const rp = anonymous('wiki');
    const { access_token, refresh_token } = await rp.signIn();
    for (const token of [refresh_token, refresh_token, access_token, 'unknown']) ok(await rp.revoke(token));
    assertError(await rp.revoke((await wiki.signIn()).refresh_token), 401, 'invalid_client');
  });
});

describe('a pushed request', () => {
  const assertGone = (page) => assertErrorPage(page, 400, 'invalid_request_uri');

  test('lasts through reloads until the user has signed in, and gives one code', async () => {
    const [url, browser] = [await pushedUrl(wiki), op.browser()];
    const [first, second] = [await browser.open(url), await browser.open(url)];
    codeOf(await second.signIn());
    assertGone(await browser.open(url));
    assertGone(await first.signIn());
  });

  test('outlasts expires_in only in a browser that opened it in time', async () => {
    const [url, browser] = [await pushedUrl(op.rp('hasty')), op.browser()];
    await browser.open(url);
    await untilAfter(now() + 1);
    assertGone(await op.browser().open(url));
    codeOf(await (await browser.open(url)).signIn());
  });

  test('is used up by a refusal, but not by an outage', async () => {
    const [cancelled, delayed, browser] = [await pushedUrl(wiki), await pushedUrl(wiki), op.browser()];
    await (await browser.open(cancelled)).press('cancel');
    assertGone(await browser.open(cancelled));
    const form = await browser.open(delayed);
    assertErrorPage(await pipes.answering('profile', reply(500), () => form.signIn()), 503);
    codeOf(await browser.open(delayed));
  });
});

test('HEAD gets an answer from every page, and changes nothing', async () => {
  const browser = op.browser();
  const { id_token, access_token } = await wiki.signIn({}, { browser });
  const [pushed, device] = [await pushedUrl(wiki), await startDevice(wiki)];
  const head = (url, headers) => browser.request(url, { method: 'HEAD', headers });
  for (const url of [wiki.authorizeUrl(), pushed, op.url('logout', { id_token_hint: id_token }), device.verification_uri_complete]) {
    const { status, text, headers } = await head(url);
    assert.deepEqual([status, text, headers['set-cookie']], [200, '', undefined], url);
  }
  assert.equal((await head(op.url('authorize'))).status, 400);
  assert.equal((await head(op.url('userinfo'), { authorization: `Bearer ${access_token}` })).status, 200);
  codeOf(await browser.open(pushed));
});

test('response_mode=fragment puts the answer, or the error, in the fragment', async () => {
  const fragmentOf = ({ location }) => {
    assert.ok(location.startsWith(`${wiki.redirectUri}#`), location);
    return Object.fromEntries(new URLSearchParams(new URL(location).hash.slice(1)));
  };
  const answer = fragmentOf(await wiki.authorize({ response_mode: 'fragment', state: 'a b#c' }));
  assertHas(answer, { state: 'a b#c', iss: op.issuer });
  ok(await wiki.redeem(answer.code));
  assertHas(fragmentOf(await wiki.start({ response_mode: 'fragment', prompt: 'none' })), { error: 'login_required' });
  assertCallbackError(await wiki.start({ response_mode: 'web_message' }), 'invalid_request');
});

test('CORS allows the origins of app shells and extensions', async () => {
  const allowed = async (origin) =>
    (await op.send(op.url('token'), { method: 'OPTIONS', headers: { origin } })).headers['access-control-allow-origin'];
  for (const origin of ['capacitor://localhost', 'chrome-extension://abcdef', 'tauri://localhost']) assert.equal(await allowed(origin), origin);
  for (const origin of ['null', 'ionic://localhost', 'capacitor://localhost:1']) assert.equal(await allowed(origin), undefined);
});

test("discovery lists the applications' scopes, and no algorithm for request objects", async () => {
  assertHas(await op.metadata(), {
    scopes_supported: ['openid', 'profile', 'email', 'address', 'phone', 'offline_access', 'orders:read'],
    request_object_signing_alg_values_supported: [],
    response_modes_supported: ['query', 'fragment', 'form_post'],
  });
});

describe('reuse_refresh_token keeps the token of a grant', () => {
  const [steady, key] = [op.rp('steady'), new ClientKey()];
  const next = async (rp, token, options) => ok(await rp.refresh(token, {}, options)).refresh_token;

  test('whose client authenticated, until it is revoked', async () => {
    const { refresh_token } = await steady.signIn();
    assert.equal(await next(steady, await next(steady, refresh_token)), refresh_token);
    assert.equal(await steady.isActive(refresh_token), true);
    ok(await steady.revoke(refresh_token));
    assertError(await steady.refresh(refresh_token), 400, 'invalid_grant');
  });

  test('that is bound, and of no other', async () => {
    const rp = anonymous('steady');
    const first = (await rp.signIn()).refresh_token;
    const second = await next(rp, first);
    const bound = await next(rp, second, key.proof(op.url('token')));
    assert.deepEqual(await Promise.all([first, second, bound].map((token) => steady.isActive(token))), [false, false, true]);
    assert.equal(await next(rp, bound, key.proof(op.url('token'))), bound);
  });
});

describe('standard_claims', () => {
  async function claimsAt(rp, scope = 'openid email profile') {
    const tokens = await rp.signIn({ scope });
    return { ...tokens, id: decodeJwt(tokens.id_token), userinfo: ok(await rp.op.userinfo(tokens.access_token)) };
  }
  const email = 'alice@example.com';

  test('adds those of the granted scopes to the ID token, at a refresh too', async () => {
    const rp = ops.standard.rp('plain');
    const { id, refresh_token } = await claimsAt(rp, 'openid email phone');
    assertHas(id, { email, phone_number: '555', name: undefined });
    const narrowed = ok(await rp.refresh(refresh_token, { scope: 'openid email' }));
    assertHas(decodeJwt(narrowed.id_token), { email, phone_number: undefined });
  });

  test('puts them beneath the claim maps, or the userinfo pipe', async () => {
    const { id, userinfo } = await claimsAt(ops.standard.rp('mapped'));
    assertHas(id, { email: 'mapped', name: 'User alice' });
    assert.deepEqual(userinfo, { sub: 'alice', email, name: 'User alice', role: 'editor' });
    assert.deepEqual((await claimsAt(ops.standard.rp('piped'))).userinfo, { sub: 'alice', email, name: 'From the pipe' });
  });

  test('is off by default, and an application can turn it off', async () => {
    assertHas((await claimsAt(wiki)).id, { email: undefined });
    const { id, userinfo } = await claimsAt(ops.standard.rp('none'));
    assert.deepEqual([id.email, userinfo], [undefined, { sub: 'alice', role: 'editor' }]);
  });
});
