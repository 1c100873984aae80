// The recipes of docs/applications.md. The programs are not run: their requests are made for them.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import YAML from 'yaml';

import { assertHas, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { blocksOf, textsUnder } from '../support/manual.mjs';
import { projectFile } from '../support/opctl.mjs';
import { assertSignedOut } from '../support/steps.mjs';
import { useExamples } from './example-stack.mjs';

const PAGE = 'docs/applications.md';
const ISSUER = 'https://id.example.com/oidc';
const PROFILE = { email: 'alice@example.com', name: 'User alice', groups: ['admins'] };

const { op } = await useExamples(blocksOf(PAGE, 'yaml').map(({ text }) => text));

/** The lines of a recipe's block that have the form `name = value`. */
function settingsUnder(heading, language) {
  const pairs = textsUnder(PAGE, heading, language)[0].matchAll(/^([\w-]+) ?= ?"?(.*?)"?$/gm);
  return Object.fromEntries(Array.from(pairs, ([, name, value]) => [name, value]));
}

/** Signs in with PKCE and refreshes. Returns the claims of the last ID token. */
async function signIn(clientId, redirect_uri, scope) {
  const [rp, { challenge, proof }] = [op.rp(clientId, { redirect_uri }), makePkce()];
  const tokens = ok(await rp.redeem(await rp.code({ ...challenge, scope }), proof));
  const { id_token } = ok(await rp.refresh(tokens.refresh_token));
  return (await op.verify(id_token, { audience: clientId })).claims;
}

test('Grafana', async () => {
  const ini = settingsUnder('Grafana', 'ini');
  assertHas(await signIn(ini.client_id, `${ini.root_url}/login/generic_oauth`, ini.scopes), PROFILE);
  const own = (url) => url.replace(ISSUER, op.issuer);
  assertHas(await op.metadata(), {
    authorization_endpoint: own(ini.auth_url),
    token_endpoint: own(ini.token_url),
    userinfo_endpoint: own(ini.api_url),
  });
});

test('Argo CD, and its command-line tool on any port', async () => {
  const { data } = YAML.parse(textsUnder(PAGE, 'Argo CD', 'yaml')[1]);
  const { clientID, cliClientID, requestedScopes } = YAML.parse(data['oidc.config']);
  const scope = requestedScopes.join(' ');
  assertHas(await signIn(clientID, `${data.url}/auth/callback`, scope), PROFILE);
  assertHas(await signIn(cliClientID, 'http://localhost:9999/auth/callback', `${scope} offline_access`), PROFILE);
});

test("kubectl, on kubelogin's second port", async () => {
  const flags = settingsUnder('kubectl', 'text');
  const claims = await signIn(flags['--oidc-client-id'], 'http://localhost:18000', 'openid');
  assert.deepEqual([claims.sub, claims[flags['--oidc-groups-claim']]], ['alice', ['admins']]);
});

test('oauth2-proxy', async () => {
  const toml = settingsUnder('oauth2-proxy', 'toml');
  assertHas(await signIn(toml.client_id, toml.redirect_url, toml.scope), PROFILE);
});

/** Signs in as oauth2-proxy would, and goes where it sends a browser that follows the sign-out `link`. */
async function signOutOfProxy(link) {
  const { client_id, redirect_url, whitelist_domains } = settingsUnder('oauth2-proxy', 'toml');
  const [rp, browser] = [op.rp(client_id, { redirect_uri: redirect_url }), op.browser()];
  const user = { browser, ...(await rp.signIn({}, { browser })) };
  const target = new URL(link, redirect_url).searchParams.get('rd');
  assert.ok(JSON.parse(whitelist_domains).includes(new URL(target).host));
  const page = await browser.open(target.replace(ISSUER, op.issuer).replace('{id_token}', user.id_token));
  return { rp, user, page };
}

const SIGN_OUT_LINK = textsUnder(PAGE, 'oauth2-proxy', 'text')[0].trim();

test("oauth2-proxy's sign-out link ends the session, and leads back to the application", async () => {
  const { rp, user, page } = await signOutOfProxy(SIGN_OUT_LINK);
  assert.equal(page.location, 'https://tools.example.com/');
  await assertSignedOut(rp, user);
});

test('the link for an earlier oauth2-proxy does the same, once the user has confirmed', async () => {
  const [, replacement, hint] = projectFile(PAGE).match(/write\s+`(client_id\S+)`\s+in\s+place\s+of\s+`(\S+)`/);
  const { rp, user, page } = await signOutOfProxy(SIGN_OUT_LINK.replace(hint, replacement));
  assert.ok(await rp.isActive(user.access_token));
  assert.equal((await page.submit()).location, 'https://tools.example.com/');
  await assertSignedOut(rp, user);
});
