// Guards in a real browser, with its own cookie rules and Sec-Fetch headers.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { enterPassword, startChromium } from '../support/chromium.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { serve } from '../support/servers.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';

const posts = [];
const application = await serve((request, response) => {
  if (request.method === 'POST') posts.push(request.url);
  response.setHeader('content-type', 'text/html').setHeader('cache-control', 'no-store');
  response.end(`<!doctype html><link rel="icon" href="data:,"><h1>Hello ${request.headers['x-user']}</h1><a href="/.oidc/logout">Sign out</a>`);
});
const guard = (name) => ({ hosts: `${name}.localhost`, client_id: name.split('.')[0], headers: { 'x-user': '${claims.sub}' } });

const { envoy } = await useSharedStack({
  clusters: { application: application.port },
  routes: [{ match: { prefix: '/' }, route: { cluster: 'application' } }],
  config: { rps: [{ client_id: 'wiki' }, { client_id: 'shop' }], guards: [guard('wiki.corp'), guard('shop')] },
});
const at = (name, path = '/') => `http://${name}.localhost:${envoy.port}${path}`;
const chromium = await startChromium();
after(() => Promise.all([chromium.close(), application.stop()]));

const greets = (page) => page.getByRole('heading', { name: 'Hello alice' }).waitFor();
const statusOf = (page, path, init) => page.evaluate(async (args) => (await fetch(...args)).status, [path, init]);

async function signedIn(t, url = at('wiki.corp')) {
  const page = await chromium.newPage(t);
  await page.goto(url);
  await enterPassword(page, 'alice', PASSWORD);
  await greets(page);
  return page;
}

test('a user signs in, shares that between two hosts, and is locked out by a logout in another tab', async (t) => {
  const wiki = await signedIn(t, at('wiki.corp', '/a/page?x=1'));
  assert.equal(wiki.url(), at('wiki.corp', '/a/page?x=1'));
  assert.equal(await statusOf(wiki, '/save', { method: 'POST' }), 200);

  const shop = await wiki.context().newPage();
  await shop.goto(at('shop'));
  await greets(shop);
  await shop.getByRole('link', { name: 'Sign out' }).click();
  await shop.getByRole('heading', { name: 'You are signed out' }).waitFor();

  assert.equal(await statusOf(wiki, '/data'), 401);
  await wiki.reload();
  await wiki.locator('[name=password]').waitFor();
  assert.deepEqual(wiki.violations, []);
});

test('neither a sibling subdomain nor another site can post, or log the user out', async (t) => {
  const wiki = await signedIn(t);
  const hostile = await wiki.context().newPage();
  const before = posts.length;
  for (const [site, status] of [['evil.corp', 403], ['evil', 401]]) {
    for (const path of ['/transfer', '/.oidc/logout']) {
      await hostile.goto(at(site));
      await hostile.setContent(`<form method="post" action="${at('wiki.corp', path)}"><button>Win</button></form>`);
      const [response] = await Promise.all([hostile.waitForResponse(at('wiki.corp', path)), hostile.getByRole('button').click()]);
      assert.equal(response.status(), path === '/transfer' ? status : 303);
      await hostile.waitForLoadState();
    }
  }
  assert.equal(posts.length, before);
  assert.equal(await statusOf(wiki, '/data'), 200);
});
