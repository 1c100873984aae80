// A client that is a web page, and the consent page, in a real browser.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { httpFilter, typed } from '../support/bootstrap.mjs';
import { enterPassword, startChromium } from '../support/chromium.mjs';
import { makePkce } from '../support/keys.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { serve } from '../support/servers.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';
import { DEFAULTS, GUARD } from './clients.mjs';

const site = await serve((_, response) => response.setHeader('content-type', 'text/html').end('<!doctype html><h1>Inspector</h1>'));
const home = `http://localhost:${site.port}/`;
const cors = typed('envoy.extensions.filters.http.cors.v3.CorsPolicy', {
  allow_origin_string_match: [{ exact: new URL(home).origin }],
  allow_headers: 'authorization',
  expose_headers: 'www-authenticate',
});
const { op, envoy } = await useSharedStack({
  before: [httpFilter('cors', 'Cors')],
  routes: [{ match: { prefix: '/mcp' }, route: { cluster: 'echo' }, typed_per_filter_config: { 'envoy.filters.http.cors': cors } }],
  config: { registration: { dynamic: true, defaults: DEFAULTS }, guards: [GUARD] },
});
const chromium = await startChromium();
after(() => Promise.all([chromium.close(), site.stop()]));

/** What the page's own script gets from `fetch`. */
const fetchIn = (page, url, init) =>
  page.evaluate(async (args) => {
    const response = await fetch(...args);
    return { status: response.status, challenge: response.headers.get('www-authenticate'), json: await response.json() };
  }, [url, init]);

test('a page discovers, registers, is allowed by keyboard on a phone, and calls the server', async (t) => {
  const page = await chromium.newPage(t, { viewport: { width: 320, height: 640 } });
  await page.goto(home);
  const { challenge } = await fetchIn(page, `${envoy.origin}/mcp`);
  assert.match(challenge, /resource_metadata=/);
  const body = JSON.stringify({ client_name: 'W'.repeat(99), redirect_uris: [home], token_endpoint_auth_method: 'none' });
  const { json } = await fetchIn(page, op.url('register'), { method: 'POST', headers: { 'content-type': 'application/json' }, body });

  const [rp, pkce] = [op.rp(json.client_id, { redirect_uri: home }), makePkce()];
  await page.goto(rp.authorizeUrl({ scope: undefined, ...pkce.challenge }));
  await enterPassword(page, 'alice', PASSWORD);
  await page.getByRole('heading', { name: 'Allow access?' }).waitFor();
  assert.ok(await page.evaluate('document.documentElement.scrollWidth <= 320'));
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: 'Inspector' }).waitFor();

  const code = new URL(page.url()).searchParams.get('code');
  const form = new URLSearchParams({ grant_type: 'authorization_code', client_id: rp.id, redirect_uri: home, code, ...pkce.proof });
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const tokens = await fetchIn(page, op.url('token'), { method: 'POST', headers, body: `${form}` });
  const answer = await fetchIn(page, `${envoy.origin}/mcp`, { headers: { authorization: `Bearer ${tokens.json.access_token}` } });
  assert.deepEqual([answer.status, page.violations], [200, []]);
});
