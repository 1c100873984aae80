// A logout ends what it says that it ends, with or without the session's cookie.
import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { after, describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { serve } from '../support/servers.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now, until, untilAfter } from '../support/wait.mjs';

const BYE = 'https://wiki.example/bye';

const logoutTokens = [];
const applications = await serve(async (request, response) => {
  logoutTokens.push(decodeJwt(new URLSearchParams(await text(request)).get('logout_token')));
  response.end();
});
after(applications.stop);

const told = (id, settings) =>
  app(id, {
    frontchannel_logout_uri: `https://${id}.example/logout`,
    backchannel_logout_uri: `https://${id}.example/backchannel`,
    cluster: 'applications',
    ...settings,
  });
const config = {
  enable_refresh_token: true,
  rps: [
    app('wiki', { post_logout_redirect_uris: BYE }),
    told('mail', { post_logout_redirect_uris: 'https://www.mail.example/bye' }),
    told('chat'),
    app('brief', { enable_refresh_token: false }),
  ],
};
const { op, ops } = await useSharedStack({
  clusters: { applications: applications.port },
  config,
  issuers: { short: { ...config, ttl: { session: 2 } } },
});
const wiki = op.rp('wiki');

const logOut = (provider, parameters, browser = provider.browser()) => browser.open(provider.url('logout', parameters));
const framesOf = (page) => page.dom.querySelectorAll('iframe').map((frame) => new URL(frame.getAttribute('src')).host);
const sidOf = (tokens) => decodeJwt(tokens.id_token).sid;
const backchannel = (sid) => logoutTokens.filter((token) => token.sid === sid).map(({ aud }) => aud);

async function assertEnded(rp, { access_token, refresh_token }) {
  assertError(await rp.refresh(refresh_token), 400, 'invalid_grant');
  assert.equal(await rp.isActive(access_token), false);
}

/** Signs in to each application in one browser, and returns it with their tokens, by name. */
async function session(provider, ...names) {
  const held = { browser: provider.browser() };
  for (const name of names) held[name] = await provider.rp(name).signIn({}, held);
  return held;
}

describe('a hint ends its session', { concurrency: true }, () => {
  test('from a browser with no cookie, and the applications are told', async () => {
    const held = await session(op, 'wiki', 'mail');
    const page = await logOut(op, { id_token_hint: held.wiki.id_token, post_logout_redirect_uri: BYE });
    assert.deepEqual(framesOf(page), ['mail.example']);
    for (const name of ['wiki', 'mail']) await assertEnded(op.rp(name), held[name]);
    assertCallbackError(await wiki.start({ prompt: 'none' }, held), 'login_required');
    await until('the back channel', () => backchannel(sidOf(held.wiki)).includes('mail'));
  });

  test('after it has expired, and those that still hold refresh tokens are told', async () => {
    const held = await session(ops.short, 'mail', 'chat');
    await untilAfter(now() + 2);
    ok(await ops.short.rp('chat').refresh(held.chat.refresh_token));
    const page = await logOut(ops.short, { id_token_hint: held.mail.id_token });
    assert.deepEqual(framesOf(page), ['mail.example', 'chat.example']);
    for (const name of ['mail', 'chat']) await assertEnded(ops.short.rp(name), held[name]);
    await until('the back channel', () => backchannel(sidOf(held.mail)).length === 2);
  });

  test('once, however often it is sent', async () => {
    const held = await session(op, 'mail');
    assert.deepEqual(framesOf(await logOut(op, { id_token_hint: held.mail.id_token })), ['mail.example']);
    assert.deepEqual(framesOf(await logOut(op, { id_token_hint: held.mail.id_token })), []);
  });

  test("along with the browser's later one, if the user agrees", async () => {
    const [earlier, later] = [await session(op, 'wiki'), await session(op, 'wiki')];
    const ask = () => logOut(op, { id_token_hint: earlier.wiki.id_token }, later.browser);
    await (await ask()).press('cancel');
    assert.equal(await wiki.isActive(earlier.wiki.access_token), true);
    await (await ask()).press('confirm');
    for (const held of [earlier, later]) await assertEnded(wiki, held.wiki);
  });

  test('but not the offline access given in it', async () => {
    const { id_token, refresh_token } = await wiki.signIn({ scope: 'openid offline_access' });
    await logOut(op, { id_token_hint: id_token });
    ok(await wiki.refresh(refresh_token));
  });
});

describe('with no hint', { concurrency: true }, () => {
  test("the cookie of an expired session still ends that session's tokens", async () => {
    const held = await session(ops.short, 'wiki');
    await untilAfter(now() + 2);
    await (await logOut(ops.short, {}, held.browser)).press('confirm');
    await assertEnded(ops.short.rp('wiki'), held.wiki);
  });

  test('a POST from another site, which may lack the cookie, is not told that it has signed out', async () => {
    const page = await op.browser().open(op.url('logout'), { form: {}, headers: { 'sec-fetch-site': 'cross-site' } });
    assert.ok(page.form('confirm'));
  });
});

test('offline_access means nothing to an application without refresh tokens, so logout ends all that it has', async () => {
  const [brief, browser, scope] = [op.rp('brief'), op.browser(), 'openid offline_access'];
  const [tokens, code] = [await brief.signIn({ scope }, { browser }), await brief.code({ scope }, { browser })];
  assert.equal(tokens.refresh_token, undefined);
  await logOut(op, { id_token_hint: tokens.id_token }, browser);
  assert.equal(await brief.isActive(tokens.access_token), false);
  assertError(await brief.redeem(code), 400, 'invalid_grant');
});

describe('a bad request leads nowhere, but lets the user sign out', () => {
  for (const [what, change] of Object.entries({
    'a URI that is one slash off': { post_logout_redirect_uri: `${BYE}/` },
    'a hint that is no ID token': { id_token_hint: 'stale' },
    'an unknown client': { id_token_hint: undefined, client_id: 'nobody' },
    'a repeated parameter': { state: ['a', 'b'] },
  })) {
    test(what, async () => {
      const held = await session(op, 'wiki');
      const request = { id_token_hint: held.wiki.id_token, post_logout_redirect_uri: BYE, ...change };
      const question = await logOut(op, request, held.browser);
      assertErrorPage(question, 400, 'invalid_request');
      codeOf(await wiki.start({ prompt: 'none' }, held));

      const page = await question.press('confirm');
      assert.ok(page.status === 200 && !page.text.includes('wiki.example'), `${page}`);
      await assertEnded(wiki, held.wiki);
    });
  }

  test('and a good hint beside the bad URI still counts, with no cookie', async () => {
    const held = await session(op, 'wiki');
    await (await logOut(op, { id_token_hint: held.wiki.id_token, post_logout_redirect_uri: `${BYE}/` })).press('confirm');
    await assertEnded(wiki, held.wiki);
  });
});

describe('front-channel logout', () => {
  test('may be framed by the application that asked for it, and by no other', async () => {
    const held = await session(op, 'mail', 'chat');
    const request = { id_token_hint: held.mail.id_token, post_logout_redirect_uri: 'https://www.mail.example/bye' };
    const { headers } = await logOut(op, request, held.browser);
    assert.match(headers['content-security-policy'], /frame-ancestors https:\/\/mail.example https:\/\/www.mail.example;/);
    assert.equal(headers['x-frame-options'], undefined);
  });

  for (const [response_mode, answerOf] of Object.entries({
    query: (page) => Object.fromEntries(new URL(page.find('a#next').getAttribute('href')).searchParams),
    form_post: (page) => page.callback,
  })) {
    test(`runs when another user signs in, before the ${response_mode} answer`, async () => {
      const held = await session(op, 'mail', 'chat');
      const page = await wiki.authorize({ prompt: 'login', response_mode }, { ...held, user: 'bob' });
      assert.deepEqual(framesOf(page), ['mail.example', 'chat.example']);
      assert.ok(page.find('iframe').getAttribute('src').includes(sidOf(held.mail)));
      assert.equal(decodeJwt(ok(await wiki.redeem(answerOf(page).code)).id_token).sub, 'bob');
    });
  }
});
