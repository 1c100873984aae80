// Logout between this provider and an upstream: the real oidc-provider, and a mock for what it never sends.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { startRealUpstream } from '../federation/real-upstream.mjs';
import { ClientKey } from '../support/client-key.mjs';
import { originOf } from '../support/envoy.mjs';
import { assertError, codeOf, ok } from '../support/expect.mjs';
import { MockUpstream } from '../support/mock-upstream.mjs';
import { freePort } from '../support/ports.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now } from '../support/wait.mjs';
import { LISTENS, useListener } from './listener.mjs';

const BYE = 'https://wiki.example/bye';
const port = await freePort();
const real = await startRealUpstream(`${originOf({ port })}/oidc/login/corp/callback`);
const key = new ClientKey('rsa', { kid: 'mock' });
const mock = Object.assign(new MockUpstream('https://mock.example'), { keys: [{ ...key, jwk: key.published }] });
const mockServer = await mock.listen();
after(() => Promise.all([real.stop(), mockServer.stop()]));
const { clusters, told } = await useListener();
const { op, envoy } = await useSharedStack({
  port,
  clusters: { ...clusters, corp: real.port, mock: mockServer.port },
  config: {
    enable_refresh_token: true,
    authenticators: [
      { id: 'corp', type: 'oidc', cluster: 'corp', logout: true, timeout: '30s', app_tag: 'corp', ...real.settings },
      { id: 'mock', type: 'oidc', cluster: 'mock', logout: true, issuer: mock.issuer, subject: 'user-${item.sub}', app_tag: 'mock', ...mock.client },
    ],
    rps: ['corp', 'mock'].map((id) => app(id, { app_tag: id, post_logout_redirect_uris: BYE, ...LISTENS })),
    guards: [{ hosts: '127.0.0.1', path: '/guarded', client_id: 'corp' }],
  },
});

describe('oidc-provider', () => {
  const corp = op.rp('corp');
  async function signedIn(login) {
    const browser = op.browser({ origins: [envoy.origin, real.settings.issuer] });
    const page = await (await corp.start({}, { browser })).submit({ login });
    return { browser, ...ok(await corp.redeem(codeOf(page))) };
  }
  const asksWho = async ({ browser }) => Boolean((await corp.start({}, { browser })).find('input[name=login]'));

  test('logs one session out of us, and our applications are told', async () => {
    const [user, elsewhere] = [await signedIn('dave'), await signedIn('dave')];
    await (await user.browser.open(`${real.settings.issuer}/session/end`)).submit({ logout: 'yes' });
    assert.deepEqual([await corp.isActive(user.access_token), await corp.isActive(elsewhere.access_token)], [false, true]);
    assertError(await corp.refresh(user.refresh_token), 400, 'invalid_grant');
    assert.equal((await told('corp:dave', 1))[0].aud, 'corp');
  });

  test('is logged out by us, and the browser returns to the application', async () => {
    const user = await signedIn('erin');
    const question = await user.browser.open(op.url('logout', { id_token_hint: user.id_token, post_logout_redirect_uri: BYE, state: 's' }));
    assert.equal(await corp.isActive(user.access_token), false);
    assert.equal((await question.submit({ logout: 'yes' })).location, `${BYE}?state=s`);
    assert.ok(await asksWho(user));
  });

  test("is logged out by a guard's logout, which ends on our own page", async () => {
    const user = await signedIn('finn');
    ok(await user.browser.open(`${envoy.origin}/guarded`, { headers: { accept: 'text/html' } }));
    const question = await user.browser.open(`${envoy.origin}/guarded/.oidc/logout`, { form: {}, headers: { 'sec-fetch-site': 'same-origin' } });
    assert.match((await question.submit({ logout: 'yes' })).words, /You are signed out/);
    assert.ok(await asksWho(user));
  });
});

describe('a logout token', () => {
  const rp = op.rp('mock');
  const EVENTS = { 'http://schemas.openid.net/event/backchannel-logout': {} };
  const token = (claims, header, by = key) =>
    by.jwt({ kid: 'mock', typ: 'logout+jwt', ...header }, { iss: mock.issuer, aud: 'gateway', exp: now() + 120, events: EVENTS, ...claims });
  const post = (logout_token, id = 'mock') => op.send(op.url(`login/${id}/logout`), { form: { logout_token } });
  async function signedIn(claims) {
    const browser = op.browser();
    const away = await rp.start({}, { browser });
    return { browser, ...ok(await rp.redeem(codeOf(await browser.open(mock.approve(away.location, { claims }))))) };
  }
  const active = (...users) => Promise.all(users.map(({ access_token }) => rp.isActive(access_token)));

  test('ends one session by its sid, and all of a user by their sub, once', async () => {
    const users = [await signedIn({ sub: 'a', sid: '1' }), await signedIn({ sub: 'a', sid: '2' }), await signedIn({ sub: 'a' }), await signedIn({ sub: 'b', sid: '3' })];
    assert.equal((await post(token({ sid: '1' }, { typ: 'JWT' }))).headers['cache-control'], 'no-store');
    ok(await post(token({ sid: '3', sub: 'a' })));
    assert.deepEqual(await active(...users), [false, true, true, true]);
    const all = token({ sub: 'a' });
    ok(await post(all));
    const again = await signedIn({ sub: 'a' });
    ok(await post(all));
    assert.deepEqual(await active(...users, again), [false, false, false, true, true]);
  });

  for (const [what, make, id] of [
    ['another key', () => token({ sub: 'c' }, {}, new ClientKey('rsa'))],
    ['another audience', () => token({ sub: 'c', aud: 'other' })],
    ['another issuer', () => token({ sub: 'c', iss: real.settings.issuer })],
    ["another upstream's endpoint", () => token({ sub: 'c' }), 'corp'],
    ['no event', () => token({ sub: 'c', events: undefined }, { typ: 'JWT' })],
    ['a nonce', () => token({ sub: 'c', nonce: 'n' })],
    ['another type', () => token({ sub: 'c' }, { typ: 'at+jwt' })],
    ['no jti', () => token({ sub: 'c', jti: undefined })],
    ['neither sid nor sub', () => token({})],
    ['an expiry in the past', () => token({ sub: 'c', exp: now() - 120 })],
  ]) {
    test(`with ${what} ends nothing`, async () => {
      const user = await signedIn({ sub: 'c' });
      assertError(await post(make(), id), 400, 'invalid_request');
      assert.deepEqual(await active(user), [true]);
    });
  }

  test('is never taken for an ID token', async () => {
    const browser = op.browser();
    const away = await rp.start({}, { browser });
    assert.equal((await browser.open(mock.approve(away.location, { claims: { events: EVENTS } }))).status, 403);
  });

  test('an upstream with no logout of its own holds no one up, and a forged return leads nowhere', async () => {
    const { browser, id_token } = await signedIn({ sub: 'd' });
    assert.equal((await browser.open(op.url('logout', { id_token_hint: id_token, post_logout_redirect_uri: BYE }))).location, BYE);
    assert.match(envoy.log, /a logout does not go on to mock: .*no end_session_endpoint/);
    assert.equal((await browser.open(op.url('login/mock/logged_out', { state: 'https://evil.example' }))).location, undefined);
  });
});
