// RP-initiated and front-channel logout.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt, decodeProtectedHeader, SignJWT, UnsecuredJWT } from 'jose';

import { assertCallbackError, assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { makeKey } from '../support/keys.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { untilAfter } from '../support/wait.mjs';

const BYE = 'https://wiki.example/bye';
const framed = (id, settings) =>
  app(id, { frontchannel_logout_uri: `https://${id}.example/logout?tenant=7`, ...settings });

const { op, ops } = await useSharedStack({
  config: {
    enable_refresh_token: true,
    rps: [
      app('wiki', { post_logout_redirect_uris: [BYE, `${BYE}?lang=sv`] }),
      framed('mail'),
      framed('unused'),
      app('other', { post_logout_redirect_uris: 'https://other.example/bye', use_jwt_access_tokens: true }),
      app('brief', { post_logout_redirect_uris: BYE, ttl: { id_token: 1 } }),
    ],
  },
  issuers: { second: { rps: [app('wiki')] } },
});
const wiki = op.rp('wiki');

async function session(rp = wiki, user = 'alice') {
  const browser = op.browser();
  const tokens = await rp.signIn({}, { browser, user });
  const silently = () => wiki.start({ prompt: 'none' }, { browser });
  return {
    browser,
    tokens,
    request: { id_token_hint: tokens.id_token, post_logout_redirect_uri: BYE },
    logout: (parameters) => browser.open(op.url('logout', parameters)),
    assertAlive: async () => codeOf(await silently()),
    assertEnded: async () => assertCallbackError(await silently(), 'login_required'),
  };
}

function assertSignedOutPage(page) {
  assert.ok(page.status === 200 && !page.find('form'), `${page}`);
  assert.match(page.words, /signed out/i);
}

describe("with the session's own ID token", { concurrency: true }, () => {
  for (const [more, location] of [
    [{}, BYE],
    [{ state: 'a b&c' }, `${BYE}?state=a+b%26c`],
    [{ state: 's', client_id: 'wiki', post_logout_redirect_uri: `${BYE}?lang=sv` }, `${BYE}?lang=sv&state=s`],
  ]) {
    test(`the browser goes straight to ${location}`, async () => {
      const { request, logout, assertEnded } = await session();
      assertHas(await logout({ ...request, ...more }), { status: 303, location });
      await assertEnded();
    });
  }

  test('the request may be posted', async () => {
    const { browser, request, assertEnded } = await session();
    assert.equal((await browser.open(op.url('logout'), { form: request })).location, BYE);
    await assertEnded();
  });

  test('the token may have expired', async () => {
    const { request, logout, assertEnded } = await session(op.rp('brief'));
    await untilAfter(decodeJwt(request.id_token_hint).exp);
    assert.equal((await logout(request)).location, BYE);
    await assertEnded();
  });

  test('and nowhere to return to, a page says so', async () => {
    const { request, logout, assertEnded } = await session();
    assertSignedOutPage(await logout({ id_token_hint: request.id_token_hint, state: 'unused' }));
    await assertEnded();
  });
});

describe('the user is asked first', () => {
  for (const [when, parameters, location] of [
    ['with no parameters', () => ({})],
    ['with a URI but no client, which is then not followed', () => ({ post_logout_redirect_uri: BYE })],
    [
      'with a client but no hint',
      () => ({ client_id: 'wiki', post_logout_redirect_uri: BYE, state: 's' }),
      `${BYE}?state=s`,
    ],
    ["with another session's hint", async () => (await session(wiki, 'bob')).request, BYE],
  ]) {
    test(when, async () => {
      const { logout, assertAlive, assertEnded } = await session();
      const question = await logout(await parameters());
      await assertAlive();
      const page = await question.press('confirm');
      if (location) assert.equal(page.location, location);
      else assertSignedOutPage(page);
      await assertEnded();
    });
  }

  test('and may stay signed in', async () => {
    const { logout, assertAlive } = await session();
    await (await logout()).press('cancel');
    await assertAlive();
  });

  test('before a redirect with no hint, even with no session', async () => {
    const page = await op.browser().open(op.url('logout', { client_id: 'wiki', post_logout_redirect_uri: BYE }));
    assert.equal((await page.press('confirm')).location, BYE);
  });

  test('unless there is no session and nowhere to return to', async () => {
    assertSignedOutPage(await op.browser().open(op.url('logout')));
  });

  test("and one browser's answer does not count in another", async () => {
    const [attacker, victim] = [await session(wiki, 'mallory'), await session()];
    const { action, fields } = (await attacker.logout()).form('confirm');
    for (const form of [fields, {}]) await victim.browser.open(action, { form: { ...form, confirm: 'yes' } });
    await victim.assertAlive();
  });
});

describe('an error page, with the session left alone, answers', () => {
  const resigned = (token) =>
    new SignJWT(decodeJwt(token)).setProtectedHeader(decodeProtectedHeader(token)).sign(makeKey('rsa').privateKey);

  for (const [what, change] of Object.entries({
    'an unregistered URI': () => ({ post_logout_redirect_uri: 'https://evil.example/bye' }),
    'an altered URI': () => ({ post_logout_redirect_uri: `${BYE}?foo=bar` }),
    "another client's URI": () => ({ post_logout_redirect_uri: 'https://other.example/bye' }),
    'the sign-in redirect URI': () => ({ post_logout_redirect_uri: wiki.redirectUri }),
    "a client that is not the hint's": () => ({ client_id: 'brief' }),
    'an unsigned hint': (token) => ({ id_token_hint: new UnsecuredJWT(decodeJwt(token)).encode() }),
    'a hint signed with a foreign key': async (token) => ({ id_token_hint: await resigned(token) }),
    "another issuer's hint": async () => ({ id_token_hint: (await ops.second.rp('wiki').signIn()).id_token }),
  })) {
    test(what, async () => {
      const { request, logout, assertAlive } = await session();
      assertErrorPage(await logout({ ...request, ...(await change(request.id_token_hint)) }), 400);
      await assertAlive();
    });
  }
});

describe('on the server', () => {
  test('a copy of the cookie stops working, and the same user in another browser stays', async () => {
    const [{ browser, request, logout }, elsewhere] = [await session(), await session()];
    const copy = op.browser({ headers: { cookie: browser.jar.getCookieStringSync(op.url('authorize')) } });
    await logout(request);
    assertCallbackError(await wiki.start({ prompt: 'none' }, { browser: copy }), 'login_required');
    await elsewhere.assertAlive();
    ok(await op.userinfo(elsewhere.tokens.access_token));
  });

  test("the session's codes and tokens end, except those with offline_access", async () => {
    const { browser, tokens, request, logout } = await session();
    const other = op.rp('other');
    const [code, jwt] = [await other.code({}, { browser }), await other.signIn({}, { browser })];
    const offline = await other.signIn({ scope: 'openid offline_access' }, { browser });
    await logout(request);

    assertError(await other.redeem(code), 400, 'invalid_grant');
    for (const [rp, { access_token, refresh_token }] of [
      [wiki, tokens],
      [other, jwt],
    ]) {
      assertError(await op.userinfo(access_token), 401, 'invalid_token');
      assertError(await rp.refresh(refresh_token), 400, 'invalid_grant');
    }
    ok(await op.userinfo(offline.access_token));
    ok(await other.refresh(offline.refresh_token));
  });

  test('tokens from before a second sign-in end too', async () => {
    const { browser, tokens, request, logout } = await session();
    const { id_token } = await wiki.signIn({ prompt: 'login' }, { browser });
    await logout({ ...request, id_token_hint: id_token });
    assertError(await op.userinfo(tokens.access_token), 401, 'invalid_token');
  });
});

test("the session's applications are loaded in frames, and the page then leads back", async () => {
  const { browser, request, logout, assertEnded } = await session();
  await op.rp('mail').signIn({}, { browser });
  const page = await logout({ ...request, state: 's' });

  const frames = page.dom.querySelectorAll('iframe').map((frame) => new URL(frame.getAttribute('src')));
  assert.deepEqual(
    frames.map(({ origin, pathname }) => origin + pathname),
    ['https://mail.example/logout'],
  );
  assert.deepEqual(Object.fromEntries(frames[0].searchParams), {
    tenant: '7',
    iss: op.issuer,
    sid: decodeJwt(request.id_token_hint).sid,
  });
  assert.match(page.headers['content-security-policy'], /frame-src [^;]*https:/);
  assert.equal(page.find('a[href]').getAttribute('href'), `${BYE}?state=s`);
  await assertEnded();
});
