// OpenID Connect Back-Channel Logout.
import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertErrorPage, assertHas } from '../support/expect.mjs';
import { FORM } from '../support/http.mjs';
import { freePort } from '../support/ports.mjs';
import { serve } from '../support/servers.mjs';
import { app, useStack } from '../support/stack.mjs';
import { until } from '../support/wait.mjs';

const BYE = 'https://wiki.example/bye';

// Every application's endpoint. The test decides when the slow one answers.
const calls = [];
const applications = await serve(async (request, response) => {
  const token = new URLSearchParams(await text(request)).get('logout_token');
  const { aud, sid } = decodeJwt(token);
  calls.push({ aud, sid, token, request, response });
  if (aud !== 'slow') response.writeHead(aud === 'failing' ? 500 : 200).end();
});

const listening = (id, settings) =>
  app(id, { backchannel_logout_uri: `https://${id}.example/logout?tenant=7`, cluster: 'applications', ...settings });

const { op, envoy } = await useStack({
  clusters: { applications: applications.port, dead: await freePort() },
  config: {
    rps: [
      listening('wiki', { post_logout_redirect_uris: BYE }),
      listening('mail', { id_token_claims: { sub: '${exports.email}' }, id_token_headers: { alg: 'ES256' } }),
      listening('by-host', { cluster: 'dead', clusters: { 'by-host.example': 'applications' } }),
      listening('unused'),
      listening('slow'),
      listening('failing'),
      listening('dead', { cluster: 'dead' }),
      listening('no-cluster', { cluster: 'misspelt' }),
    ],
  },
});
const wiki = op.rp('wiki');

/** Signs in to `others`, and last to the wiki, whose logout request `logOut` makes. */
async function session(...others) {
  const browser = op.browser();
  for (const other of others) await op.rp(other).signIn({}, { browser });
  const { id_token } = await wiki.signIn({}, { browser });
  const { sid } = decodeJwt(id_token);
  const made = () => calls.filter((call) => call.sid === sid);
  return {
    browser,
    sid,
    made,
    callTo: (id) => until(`the call to ${id}`, () => made().find(({ aud }) => aud === id)),
    logOut: () => browser.open(op.url('logout', { id_token_hint: id_token, post_logout_redirect_uri: BYE })),
  };
}

const counted = async (outcome) => Object.values(await envoy.stats(`backchannel_logouts.outcome.${outcome}$`))[0] ?? 0;

test('discovery announces it, with sessions', async () => {
  assertHas(await op.metadata(), { backchannel_logout_supported: true, backchannel_logout_session_supported: true });
});

test('an application is posted a valid logout token, and nothing of the browser', async () => {
  const { sid, logOut, callTo } = await session();
  await logOut();
  const { request, token } = await callTo('wiki');
  assertHas(request, { method: 'POST', url: '/logout?tenant=7' });
  assertHas(request.headers, { host: 'wiki.example', 'content-type': FORM, cookie: undefined });

  const { claims } = await op.verify(token, { audience: 'wiki', typ: 'logout+jwt', requiredClaims: ['iat', 'exp', 'jti'] });
  const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
  assertHas(claims, { sub: 'alice', sid, events, nonce: undefined });
  assert.ok(claims.exp - claims.iat <= 120);
  await until('the call to be counted', () => counted('ok'));
});

test("the token has the sub and the algorithm of that application's ID tokens", async () => {
  const { logOut, callTo } = await session('mail');
  await logOut();
  const { header, claims } = await op.verify((await callTo('mail')).token, { audience: 'mail' });
  assert.deepEqual([header.alg, claims.sub], ['ES256', 'alice@example.com']);
});

test("each of the session's applications is called once, and no other", async () => {
  const [ended, other] = [await session('mail', 'mail', 'by-host'), await session('mail')];
  await Promise.all([ended.logOut(), ended.logOut()]);
  await Promise.all(['by-host', 'mail', 'wiki'].map(ended.callTo));

  // By the time a later logout has been told, a stray call would have come.
  const later = await session();
  await later.logOut();
  await later.callTo('wiki');
  assert.deepEqual(ended.made().map(({ aud }) => aud).sort(), ['by-host', 'mail', 'wiki']);
  assert.equal(new Set(ended.made().map(({ token }) => decodeJwt(token).jti)).size, 3);
  assert.deepEqual(other.made(), []);
});

test('a slow application holds up neither the user nor the others', async () => {
  const { browser, logOut, callTo } = await session('slow');
  assertHas(await logOut(), { status: 303, location: BYE });
  const [{ response }] = await Promise.all(['slow', 'wiki'].map(callTo));
  assert.ok(!response.destroyed, 'they waited for the slow call to time out');
  assertCallbackError(await wiki.start({ prompt: 'none' }, { browser }), 'login_required');
  response.end();
});

test('a dead, failing or unreachable application is logged and counted, and the logout goes on', async () => {
  const broken = ['dead', 'failing', 'no-cluster'];
  const before = await counted('failed');
  const { logOut, callTo } = await session(...broken);
  assertHas(await logOut(), { status: 303, location: BYE });
  const { token } = await callTo('wiki');
  await until('each failure to be logged', () => broken.every((id) => envoy.log.includes(`back-channel logout to ${id} failed`)));
  assert.equal(await counted('failed'), before + broken.length);
  assert.ok(!envoy.log.includes(token));
});

test('the applications are told when another user signs in at the same browser', async () => {
  const { browser, callTo } = await session('mail');
  await wiki.signIn({ prompt: 'login' }, { browser, user: 'bob' });
  assert.equal(decodeJwt((await callTo('mail')).token).sub, 'alice@example.com');
});

test('a logout token passes for neither an ID token nor an access token', async () => {
  const { logOut, callTo } = await session();
  await logOut();
  const { token } = await callTo('wiki');
  assertErrorPage(await op.browser().open(op.url('logout', { id_token_hint: token })), 400, 'invalid_request');
  assert.equal((await op.userinfo(token)).status, 401);
});
