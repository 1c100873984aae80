// What takes a real browser, going between sites: a real upstream, form_post and front-channel logout.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { enterPassword, startChromium } from '../support/chromium.mjs';
import { originOf } from '../support/envoy.mjs';
import { assertCallbackError, assertHas, codeOf, ok } from '../support/expect.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { freePort } from '../support/ports.mjs';
import { useStack } from '../support/stack.mjs';
import { until, untilAfter } from '../support/wait.mjs';
import { claimsFrom } from './federation.mjs';
import { startRealUpstream } from './real-upstream.mjs';
import { startSites } from './sites.mjs';

const port = await freePort();
const upstream = await startRealUpstream(`${originOf({ port })}/federated/login/corp/callback`);
const sites = await startSites();
const BYE = sites.url('wiki', '/bye');
const framed = (site, path, settings) => sites.app(site, { frontchannel_logout_uri: sites.url(site, path), ...settings });

const { op, ops: { federated } } = await useStack({
  port,
  // With one worker, the rotation is sure to meet a cache that holds the old key.
  workers: 1,
  clusters: { corp: upstream.port },
  config: {
    rps: [
      framed('wiki', '/logout', { post_logout_redirect_uris: BYE, redirect_on_error: true }),
      framed('mail', '/logout?tenant=7'),
      framed('chat', '/logout'),
      framed('stuck', '/hang'),
    ],
  },
  issuers: {
    federated: {
      authenticators: [
        { id: 'corp', type: 'oidc', label: 'Example Corp', cluster: 'corp', userinfo: true, timeout: '30s', ...upstream.settings },
        { id: 'password', type: 'password', pipe_id: 'passwords', app_tag: 'guests' },
      ],
      id_token_claims: { email: '${exports.email}' },
      rps: [sites.app('wiki'), sites.app('forum', { app_tag: 'guests', redirect_on_error: true })],
    },
  },
});
const chromium = await startChromium();
after(chromium.close);

describe('with oidc-provider as the upstream', () => {
  const [wiki, forum] = [federated.rp('wiki'), federated.rp('forum')];

  async function signInUpstream(page, rp, user = 'carol') {
    await page.locator('[name=login]').fill(user);
    await page.keyboard.press('Enter');
    return sites.arrival(page, rp);
  }

  async function signIn(page, parameters, user) {
    await page.goto(wiki.authorizeUrl(parameters));
    return claimsFrom(wiki, await signInUpstream(page, wiki, user));
  }

  test('a user signs in at the upstream, and a second application then needs no page', async (t) => {
    const page = await chromium.newPage(t);
    const claims = await signIn(page, { nonce: 'n-1' });
    assertHas(claims, { sub: 'corp:carol', email: 'carol@corp.example', nonce: 'n-1' });
    await page.goto(forum.authorizeUrl());
    assertHas(await claimsFrom(forum, await sites.arrival(page, forum)), { sub: 'corp:carol', sid: claims.sid });
  });

  test('a user signs in after the upstream has rotated its key', async (t) => {
    await signIn(await chromium.newPage(t));
    upstream.rotateKey();
    assert.equal((await signIn(await chromium.newPage(t), {}, 'dave')).sub, 'corp:dave');
  });

  test('the chooser leads to the upstream with login_hint, and its Abort leads back to the application', async (t) => {
    const page = await chromium.newPage(t);
    await page.goto(forum.authorizeUrl({ login_hint: 'erin' }));
    await page.getByRole('button', { name: 'Example Corp' }).click();
    assert.equal(await page.locator('[name=login]').inputValue(), 'erin');
    await page.getByRole('button', { name: 'Abort' }).click();
    assertCallbackError(await sites.arrival(page, forum), 'access_denied');
    assert.deepEqual(page.violations, []);
  });

  test('two tabs, one with a 6,000-byte state, each finish their own sign-in', async (t) => {
    const first = await chromium.newPage(t);
    const tabs = [[first, 's'.repeat(6000)], [await first.context().newPage(), 'short']];
    for (const [tab, state] of tabs) await tab.goto(wiki.authorizeUrl({ state }));
    for (const [tab, state] of tabs) {
      const arrival = await signInUpstream(tab, wiki);
      assert.equal(arrival.callback.state, state);
      assert.equal((await claimsFrom(wiki, arrival)).sub, 'corp:carol');
    }
  });

  test("prompt=none fails with no session anywhere, and succeeds on the upstream's alone", async (t) => {
    const page = await chromium.newPage(t);
    const silently = () => page.goto(wiki.authorizeUrl({ prompt: 'none' })).then(() => sites.arrival(page, wiki));
    assertCallbackError(await silently(), 'login_required');
    const { sid } = await signIn(page);
    await page.context().clearCookies({ name: /oidc_/ });
    assert.notEqual((await claimsFrom(wiki, await silently())).sid, sid);
  });

  test("prompt=none in an application's frame, where the sign-in's cookie would be lost, gets an answer", async (t) => {
    const page = await chromium.newPage(t);
    await page.goto(sites.url('wiki', '/'));
    const framed = page.waitForEvent('frameattached');
    const embed = (src) => document.body.append(Object.assign(document.createElement('iframe'), { src }));
    await page.evaluate(embed, wiki.authorizeUrl({ prompt: 'none' }));
    assertCallbackError(await sites.arrival(await framed, wiki), 'login_required');
  });

  test("auth_time stays that of the upstream's own sign-in, until prompt=login forces another", async (t) => {
    const page = await chromium.newPage(t);
    const { auth_time } = await signIn(page, { max_age: 3600 });
    await untilAfter(auth_time);
    await page.context().clearCookies({ name: /oidc_/ });
    await page.goto(wiki.authorizeUrl({ max_age: 3600 }));
    assertHas(await claimsFrom(wiki, await sites.arrival(page, wiki)), { auth_time });
    assert.ok((await signIn(page, { prompt: 'login' })).auth_time > auth_time);
  });
});

describe('form_post', () => {
  const wiki = op.rp('wiki');
  const state = `"><script>document.title = 'å & ö'</script>`;

  async function start(t, options) {
    const page = await chromium.newPage(t, options);
    await page.goto(wiki.authorizeUrl({ response_mode: 'form_post', state }));
    return page;
  }

  test('posts the code and an unchanged state to the application, unasked', async (t) => {
    const page = await start(t);
    await enterPassword(page, 'alice', PASSWORD);
    const arrival = await sites.arrival(page, wiki);
    assertHas(arrival, { method: 'POST', search: '' });
    assertHas(arrival.callback, { state, iss: op.issuer });
    assert.equal((await claimsFrom(wiki, arrival)).sub, 'alice');
    assert.deepEqual(page.violations, []);
  });

  test('posts errors too', async (t) => {
    const page = await start(t);
    await page.getByRole('button', { name: 'Cancel' }).click();
    const arrival = await sites.arrival(page, wiki);
    assert.equal(arrival.method, 'POST');
    assertCallbackError(arrival, 'access_denied');
  });

  test('offers a button where scripts are off', async (t) => {
    const page = await start(t, { javaScriptEnabled: false });
    await enterPassword(page, 'alice', PASSWORD);
    await page.getByRole('button', { name: 'Continue' }).click();
    codeOf(await sites.arrival(page, wiki));
  });
});

describe('front-channel logout', () => {
  const wiki = op.rp('wiki');

  /** Signs in to the wiki and then to `others`, and returns the wiki's ID token and what ends the session. */
  async function session(t, ...others) {
    const page = await chromium.newPage(t);
    await page.goto(wiki.authorizeUrl());
    await enterPassword(page, 'alice', PASSWORD);
    const { id_token } = ok(await wiki.redeem(codeOf(await sites.arrival(page, wiki))));
    for (const other of others) await page.goto(op.rp(other).authorizeUrl());
    const { sid } = decodeJwt(id_token);
    return {
      page,
      sid,
      logoutUrl: op.url('logout', { id_token_hint: id_token, post_logout_redirect_uri: BYE, state: 'a&b' }),
      told: (site) => sites.visitsTo(site, '/logout').filter(({ fields }) => fields.sid === sid).map(({ fields }) => fields),
    };
  }

  test("loads the session's applications with iss and sid, and then returns to the first", async (t) => {
    const { page, sid, logoutUrl, told } = await session(t, 'mail');
    await page.goto(logoutUrl, { waitUntil: 'commit' });
    await page.waitForURL(`${BYE}?state=a%26b`);
    assert.deepEqual(['wiki', 'mail', 'chat'].map(told), [[{ iss: op.issuer, sid }], [{ tenant: '7', iss: op.issuer, sid }], []]);
    assert.deepEqual(page.violations, []);

    await page.goto(wiki.authorizeUrl({ prompt: 'none' }));
    assertCallbackError(await sites.arrival(page, wiki), 'login_required');
  });

  test('works when the application signs out silently, in a frame of its own page', async (t) => {
    const { page, logoutUrl, told } = await session(t, 'chat');
    await page.goto(sites.url('wiki', '/home'));
    await page.evaluate(`document.body.append(Object.assign(document.createElement('iframe'), { src: '${logoutUrl}' }))`);
    await until('the frame to come back', () => page.frames().some((frame) => frame.url() === `${BYE}?state=a%26b`));
    assert.deepEqual([told('chat').length, page.violations], [1, []]);
  });

  for (const response_mode of ['query', 'form_post']) {
    test(`tells the applications when another user signs in, and then answers by ${response_mode}`, async (t) => {
      const { page, told } = await session(t, 'chat');
      await page.goto(wiki.authorizeUrl({ prompt: 'login', response_mode }));
      await enterPassword(page, 'bob', PASSWORD);
      assertHas(await claimsFrom(wiki, await sites.arrival(page, wiki)), { sub: 'bob' });
      assert.deepEqual([told('wiki').length, told('chat').length, page.violations], [1, 1, []]);
    });
  }

  test('goes on past an application that never answers', async (t) => {
    const { page, logoutUrl, told } = await session(t, 'stuck', 'chat');
    await page.goto(logoutUrl, { waitUntil: 'commit' });
    await page.waitForURL(`${BYE}?*`);
    assert.deepEqual([sites.visitsTo('stuck', '/hang').length, told('chat').length], [1, 1]);
  });

  test('tells every application when the user confirms a logout that none asked for', async (t) => {
    const { page, told } = await session(t, 'chat');
    await page.goto(op.url('logout'));
    await page.getByRole('button', { name: 'Sign out' }).click();
    await page.getByRole('heading', { name: 'You are signed out' }).waitFor();
    await until('both frames to load', () => told('wiki').length && told('chat').length);
    assert.deepEqual(page.violations, []);
  });
});
