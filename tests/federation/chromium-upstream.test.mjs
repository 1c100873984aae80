// Chromium signs in through the filter at a real upstream: three sites, and real cookie rules.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { startChromium } from '../support/chromium.mjs';
import { originOf } from '../support/envoy.mjs';
import { assertCallbackError, assertHas } from '../support/expect.mjs';
import { freePort } from '../support/ports.mjs';
import { useStack } from '../support/stack.mjs';
import { untilAfter } from '../support/wait.mjs';
import { claimsFrom } from './federation.mjs';
import { startRealUpstream } from './real-upstream.mjs';
import { startSites } from './sites.mjs';

const port = await freePort();
const upstream = await startRealUpstream(`${originOf({ port })}/oidc/login/corp/callback`);
const sites = await startSites();
const { op } = await useStack({
  port,
  // With one worker, the rotation is sure to meet a cache that holds the old key.
  workers: 1,
  clusters: { corp: upstream.port },
  config: {
    authenticators: [
      { id: 'corp', type: 'oidc', label: 'Example Corp', cluster: 'corp', userinfo: true, timeout: '30s', ...upstream.settings },
      { id: 'password', type: 'password', pipe_id: 'passwords', app_tag: 'guests' },
    ],
    id_token_claims: { email: '${exports.email}' },
    rps: [sites.app('wiki'), sites.app('forum', { app_tag: 'guests', redirect_on_error: true })],
  },
});
const chromium = await startChromium();
after(chromium.close);
const [wiki, forum] = [op.rp('wiki'), op.rp('forum')];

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
