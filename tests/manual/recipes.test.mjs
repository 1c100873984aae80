// The recipes of docs/applications.md. The programs are not run: their requests are made for them.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import YAML from 'yaml';

import { assertHas, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { blocksOf, textsUnder } from '../support/manual.mjs';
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
