// The recipe of docs/applications.md, with oauth2-proxy itself. Only its addresses are changed, to loopback.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, test } from 'node:test';

import YAML from 'yaml';

import { makeSecret } from '../support/keys.mjs';
import { textsUnder } from '../support/manual.mjs';
import { saved } from '../support/opctl.mjs';
import { tool } from '../support/paths.mjs';
import { freePort, LOOPBACK } from '../support/ports.mjs';
import { launch } from '../support/programs.mjs';
import { useStack } from '../support/stack.mjs';
import { metric } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const [port, proxyPort, secret] = [await freePort(), await freePort(), makeSecret()];
const [origin, tools] = [`http://${LOOPBACK}:${port}`, `http://${LOOPBACK}:${proxyPort}`];
const ADDRESSES = [
  ['https://id.example.com', origin],
  ['https://tools.example.com', tools],
].flatMap((pair) => [pair, pair.map(encodeURIComponent)]);
const recipe = (language) =>
  ADDRESSES.reduce((text, [from, to]) => text.replaceAll(from, to), textsUnder('docs/applications.md', 'oauth2-proxy', language)[0]);

const { op, echo, envoy } = await useStack({
  port,
  pipes: { passwords: ({ username }) => ({ subject: username, email: `${username}@example.com`, groups: ['admins'] }) },
  config: { rps: [{ ...YAML.parse(recipe('yaml')).rps[0], client_secret: secret }] },
});

const settings = recipe('toml')
  .replace('"id.example.com"', `"${LOOPBACK}:${port}"`)
  .replace('127.0.0.1:8080', `${LOOPBACK}:${echo.port}`)
  .replace('"4m"', '"1s"');
const env = { OAUTH2_PROXY_CLIENT_SECRET: secret, OAUTH2_PROXY_COOKIE_SECRET: randomBytes(16).toString('hex') };
const flags = ['--config', saved(settings, 'proxy.toml'), '--http-address', `${LOOPBACK}:${proxyPort}`, '--cookie-secure=false'];
await launch({ after }, [tool('oauth2-proxy'), ...flags], { env }).serves(`${tools}/ping`);

/** Follows every redirect, to the provider and back. */
async function follow(browser, page) {
  for (let hops = 0; page.location; hops++) {
    assert.ok(hops < 10, `a redirect loop at ${page.url}`);
    page = await browser.request(page.location);
  }
  return page;
}

const visit = async (browser, path) => follow(browser, await browser.request(tools + path));

async function signedIn() {
  const browser = op.browser();
  const { headers } = (await follow(browser, await (await visit(browser, '/oauth2/start')).signIn())).json;
  assert.deepEqual([headers['x-forwarded-email'], headers['x-forwarded-groups']], ['alice@example.com', 'admins']);
  return browser;
}

test('a user signs in, and oauth2-proxy renews their tokens', async () => {
  const browser = await signedIn();
  const issued = () => metric(envoy, 'oidc.tokens.client.oauth2-proxy.grant.refresh_token');
  await until('a refresh', async () => (await visit(browser, '/')).status === 200 && (await issued()) > 0);
});

test('a plain sign-out leaves single sign-on, and the link ends it', async () => {
  const browser = await signedIn();
  await visit(browser, '/oauth2/sign_out');
  assert.equal((await visit(browser, '/oauth2/start')).headers['x-echo'], 'true');

  assert.equal((await visit(browser, recipe('text').trim())).url, `${tools}/`);
  assert.ok((await visit(browser, '/oauth2/start')).asksForPassword);
});
