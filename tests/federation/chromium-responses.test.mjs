// The pages that act by themselves in a browser: form_post, and front-channel logout.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { enterPassword, startChromium } from '../support/chromium.mjs';
import { assertCallbackError, assertHas, codeOf, ok } from '../support/expect.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { useStack } from '../support/stack.mjs';
import { until } from '../support/wait.mjs';
import { claimsFrom } from './federation.mjs';
import { startSites } from './sites.mjs';

const sites = await startSites();
const BYE = sites.url('wiki', '/bye');
const framed = (site, path, settings) => sites.app(site, { frontchannel_logout_uri: sites.url(site, path), ...settings });

const { op } = await useStack({
  config: {
    rps: [
      framed('wiki', '/logout', { post_logout_redirect_uris: BYE, redirect_on_error: true }),
      framed('mail', '/logout?tenant=7'),
      framed('chat', '/logout'),
      framed('stuck', '/hang'),
    ],
  },
});
const chromium = await startChromium();
after(chromium.close);
const wiki = op.rp('wiki');

describe('form_post', () => {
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

  test("loads the session's other applications with iss and sid, and then returns to the first", async (t) => {
    const { page, sid, logoutUrl, told } = await session(t, 'mail');
    await page.goto(logoutUrl, { waitUntil: 'commit' });
    await page.waitForURL(`${BYE}?state=a%26b`);
    assert.deepEqual(['wiki', 'mail', 'chat'].map(told), [[], [{ tenant: '7', iss: op.issuer, sid }], []]);
    assert.deepEqual(page.violations, []);

    await page.goto(wiki.authorizeUrl({ prompt: 'none' }));
    assertCallbackError(await sites.arrival(page, wiki), 'login_required');
  });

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
