// Envoy's own oauth2 and jwt_authn filters as clients of the provider, in the same filter chain.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { decodeJwt } from 'jose';

import { httpFilter } from '../support/bootstrap.mjs';
import { originOf } from '../support/envoy.mjs';
import { assertHas, ok } from '../support/expect.mjs';
import { bearer, send } from '../support/http.mjs';
import { makeSecret } from '../support/keys.mjs';
import { freePort } from '../support/ports.mjs';
import { app, useStack } from '../support/stack.mjs';

const port = await freePort();
const origin = originOf({ port });
const AUDIENCE = 'https://api.example/';

const tokens = { use_jwt_access_tokens: true, access_token_claims: { aud: AUDIENCE, email: '${exports.email}' } };
const gateway = app('gateway', { ...tokens, redirect_uri: `${origin}/app/callback`, enable_refresh_token: true });
const endpoint = (path) => ({ cluster: 'self', uri: `${origin}/oidc${path}`, timeout: '30s' });
const secret = (name, value) => ({ name, generic_secret: { secret: { inline_string: value } } });

const oauth2 = httpFilter('oauth2', 'OAuth2', {
  config: {
    authorization_endpoint: `${origin}/oidc/authorize`,
    token_endpoint: endpoint('/token'),
    redirect_uri: gateway.redirect_uri,
    redirect_path_matcher: { path: { exact: '/app/callback' } },
    signout_path: { path: { exact: '/app/signout' } },
    pass_through_matcher: [{ name: ':path', string_match: { prefix: '/api/' } }],
    credentials: { client_id: 'gateway', token_secret: { name: 'client' }, hmac_secret: { name: 'hmac' } },
    auth_type: 'BASIC_AUTH',
    auth_scopes: ['openid', 'email'],
    forward_bearer_token: true,
  },
});

const jwtAuthn = httpFilter('jwt_authn', 'JwtAuthentication', {
  providers: {
    oidc: {
      issuer: `${origin}/oidc`,
      audiences: [AUDIENCE],
      remote_jwks: { http_uri: endpoint('/jwks') },
      claim_to_headers: [{ claim_name: 'sub', header_name: 'x-subject' }],
      forward: true,
    },
  },
  rules: [{ match: { prefix: '/' }, requires: { provider_name: 'oidc' } }],
});

const machine = (alg) => app(alg, { ...tokens, grant_types: 'client_credentials', access_token_headers: { alg } });
const { op } = await useStack({
  port,
  config: { rps: [gateway, app('wiki', tokens), machine('RS256'), machine('ES256')] },
  after: [oauth2, jwtAuthn],
  secrets: [secret('client', gateway.client_secret), secret('hmac', makeSecret())],
});
const callApi = (token) => send(`${origin}/api/orders`, { headers: token && bearer(token) });

test('oauth2 signs a user in, and jwt_authn accepts the token that it forwards', async () => {
  const browser = op.browser();
  const page = await (await browser.open(`${origin}/app/report?year=2`)).signIn('bob');
  assert.equal(ok(page).url, '/app/report?year=2');
  assert.equal(page.json.headers['x-subject'], 'bob');
  assertHas(decodeJwt(page.json.headers.authorization.split(' ')[1]), {
    client_id: 'gateway',
    email: 'bob@example.com',
  });
  assert.equal(ok(await browser.request(`${origin}/app/next`)).headers['x-subject'], 'bob');
});

for (const alg of ['RS256', 'ES256']) {
  test(`jwt_authn accepts a machine's ${alg} token`, async () => {
    const { access_token } = ok(await op.rp(alg).clientCredentials());
    assert.equal(ok(await callApi(access_token)).headers['x-subject'], alg);
  });
}

test('jwt_authn refuses no token, and an ID token', async () => {
  assert.equal((await callApi()).status, 401);
  assert.equal((await callApi((await op.rp('wiki').signIn()).id_token)).status, 403);
});
