// Dynamic client registration (RFC 7591).
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { ClientKey } from '../support/client-key.mjs';
import { assertError, assertErrorPage, assertHas, ok } from '../support/expect.mjs';
import { push } from '../support/flows.mjs';
import { bearer } from '../support/http.mjs';
import { makePkce, sha256 } from '../support/keys.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { allowed, ask, asksForConsent, CALLBACK, DEFAULTS, GUARD, newClient, register, RESOURCE, statusAtGuard, tokensOf } from './clients.mjs';

const PATTERNS = [String.raw`https://agent\.example/apps/.*`, String.raw`https://bare\.example`, String.raw`http://(localhost|127\.0\.0\.1)(:\d+)?/.*`];
const { op, ops, envoy } = await useSharedStack({
  config: { rps: [app('api', { allow_introspection: true })], registration: { dynamic: true, defaults: DEFAULTS }, guards: [GUARD] },
  issuers: {
    none: { rps: [app('wiki')] },
    narrow: { registration: { dynamic: true, redirect_uri_patterns: PATTERNS } },
    closed: { registration: { dynamic: true, initial_access_tokens: ['first', `sha256:${sha256('second', 'hex')}`] } },
    oidc2: { registration: { dynamic: true, defaults: { resources: [RESOURCE, 'https://other.example/'] } } },
  },
});

test('with no registration, nothing of it is advertised or answered', async () => {
  assertHas(await ops.none.metadata(), { registration_endpoint: undefined, client_id_metadata_document_supported: undefined });
  assert.equal((await register(ops.none)).headers['x-echo'], 'true');
  assertErrorPage(await ask(ops.none.rp((await newClient(op)).id, { redirect_uri: CALLBACK })), 400, 'invalid_client');
});

test('discovery names the endpoint, the default scopes and prompt=consent', async () => {
  const metadata = await op.metadata();
  assertHas(metadata, { registration_endpoint: op.url('register'), client_id_metadata_document_supported: undefined });
  assert.ok(metadata.scopes_supported.includes('mcp:tools') && metadata.prompt_values_supported.includes('consent'));
});

test('a client registers, signs a user in, passes the guard, refreshes and revokes', async () => {
  const rp = await newClient(op);
  assertHas(rp.registered, {
    client_name: 'Agent',
    client_secret: undefined,
    redirect_uris: [CALLBACK],
    grant_types: ['authorization_code', 'refresh_token'],
    token_endpoint_auth_method: 'none',
  });
  const tokens = await tokensOf(rp, { scope: 'mcp:tools', resource: RESOURCE });
  assertHas(ok(await op.rp('api').introspect(tokens.access_token)), { client_id: rp.id, sub: 'alice', aud: RESOURCE, scope: 'mcp:tools' });
  const next = ok(await rp.refresh(tokens.refresh_token));
  assert.equal(await statusAtGuard(op, next.access_token), 200);
  ok(await rp.revoke(next.refresh_token));
  assert.equal(await statusAtGuard(op, next.access_token), 401);
  assertHas(envoy.auditEvents.findLast(({ event }) => event === 'registration'), { client_id: rp.id, client_name: 'Agent', redirect_uri: CALLBACK });
});

test('openid-client registers with a secret, and gets an ID token', async () => {
  const options = { [client.customFetch]: ops.oidc2.fetch, execute: [client.allowInsecureRequests] };
  const config = await client.dynamicClientRegistration(new URL(ops.oidc2.issuer), { redirect_uris: [CALLBACK] }, undefined, options);
  const { challenge, proof } = makePkce();
  const url = client.buildAuthorizationUrl(config, { redirect_uri: CALLBACK, scope: 'openid email', ...challenge });
  const { location } = await (await (await op.browser().open(url.href)).signIn()).press('decision', 'allow');
  const tokens = await client.authorizationCodeGrant(config, new URL(location), { pkceCodeVerifier: proof.code_verifier });
  assert.equal((await client.fetchUserInfo(config, tokens.access_token, 'alice')).email, 'alice@example.com');
});

test('a client with a secret must show it, either way, and needs PKCE too', async () => {
  const rp = await newClient(op, { token_endpoint_auth_method: undefined });
  assertHas(rp.registered, { token_endpoint_auth_method: 'client_secret_basic', client_secret_expires_at: 0 });
  assertErrorPage(await rp.start({ scope: undefined }), 400, 'must use PKCE');
  const form = await allowed(rp);
  const other = await newClient(op, { token_endpoint_auth_method: 'client_secret_post' });
  for (const client_secret of [undefined, other.secret]) {
    assertError(await op.rp(rp.id, { client_secret }).redeem(form.code, form), 401, 'invalid_client');
  }
  ok(await op.rp(rp.id).redeem(form.code, { ...form, client_secret: rp.secret }));
  assert.ok(!envoy.log.includes(rp.secret));
});

test('it never gets client_credentials, the device grant or the tokens of others', async () => {
  const grant_types = ['authorization_code', 'client_credentials', 'urn:ietf:params:oauth:grant-type:device_code'];
  const rp = await newClient(op, { token_endpoint_auth_method: 'client_secret_post', grant_types, allow_introspection: true });
  assertError(await rp.clientCredentials(), 400, 'unauthorized_client');
  assertError(await rp.post('device_authorization', {}), 400, 'unauthorized_client');
  const others = await tokensOf(await newClient(op));
  assert.equal(await rp.isActive(others.access_token), false);
  assertError(await (await newClient(op)).refresh(others.refresh_token), 400, 'invalid_grant');
});

test('grant types that are not offered and members that are not known are passed over', async () => {
  const grant_types = ['implicit', 'authorization_code', 'urn:example:new'];
  const rp = await newClient(op, { grant_types, response_types: ['token', 'code'], 'client_name#sv': 7, logo_uri: null, scope: 'root', x: { y: [] } });
  assertHas(rp.registered, { grant_types: ['authorization_code'], response_types: ['code'], scope: DEFAULTS.scopes.join(' '), x: undefined });
  assert.equal((await tokensOf(rp)).refresh_token, undefined);
});

test('what a client asks of itself holds: DPoP and pushed requests', async () => {
  const bound = await newClient(op, { dpop_bound_access_tokens: true });
  const form = await allowed(bound);
  assertError(await bound.redeem(form.code, form), 400, 'invalid_dpop_proof');
  assert.equal(ok(await bound.redeem(form.code, form, new ClientKey().proof(op.url('token')))).token_type, 'DPoP');

  const pusher = await newClient(op, { require_pushed_authorization_requests: true });
  assertErrorPage(await ask(pusher), 400, 'must push');
  const { request_uri } = (await push(pusher, { scope: undefined, ...makePkce().challenge })).json;
  const open = ({ id }) => op.browser().open(op.url('authorize', { client_id: id, request_uri }));
  assertErrorPage(await open(bound), 400, 'invalid_request_uri');
  assert.ok((await (await (await open(pusher)).signIn()).press('decision', 'allow')).callback.code);
});

describe('redirect URIs', () => {
  for (const [registered, used] of [
    ['http://127.0.0.1/callback', 'http://127.0.0.1:51234/callback'],
    ['http://localhost:3000/callback', 'http://localhost:51234/callback'],
    ['http://[::1]:3000', 'http://[::1]:51234/'],
  ]) {
    test(`${registered} is good on another port, with no application_type`, async () => {
      assert.ok((await tokensOf(await newClient(op, { redirect_uris: [registered] }), { redirect_uri: used })).access_token);
    });
  }

  test('one registration has a private-use, an https and a loopback URI, and no other works', async () => {
    const redirect_uris = ['cursor://anysphere.cursor-mcp/oauth/callback', 'com.example.app:/cb', CALLBACK, 'http://localhost:8787/callback'];
    const rp = await newClient(op, { redirect_uris, application_type: 'web' });
    for (const redirect_uri of redirect_uris) assert.ok((await tokensOf(rp, { redirect_uri })).access_token);
    for (const redirect_uri of [`${CALLBACK}/`, 'https://agent.example:8443/callback', 'http://localhost:8787/other', 'http://127.0.0.1:8787/callback']) {
      assertErrorPage(await ask(rp, { redirect_uri }), 400, 'redirect_uri');
    }
  });

  for (const uri of [
    'http://agent.example/cb',
    'http://localhost.evil.example/cb',
    'http://localhost@evil.example/cb',
    'https://agent.example@evil.example/cb',
    String.raw`https://evil.example\.agent.example/cb`,
    'https://evil.example./cb',
    'https:evil.example',
    'https://agent.example/cb#x',
    'https://agent.example/a b',
    'https://agent.example/\r\nx: y',
    'https://\u0430gent.example/cb',
    'JavaScript:alert(1)',
    'data:text/html,x',
    'file:///etc/passwd',
    '/callback',
    `https://agent.example/${'x'.repeat(500)}`,
  ]) {
    test(`${JSON.stringify(uri.slice(0, 50))} is refused by its place in the list`, async () => {
      assert.match(assertError(await register(op, { redirect_uris: [CALLBACK, uri] }), 400, 'invalid_redirect_uri'), /^redirect_uris\[1\] /);
    });
  }

  test('a pattern must match the whole URI, as a browser reads it', async () => {
    for (const uri of ['https://agent.example/apps/1', 'https://bare.example', 'http://localhost:33418']) await newClient(ops.narrow, { redirect_uris: [uri] });
    for (const uri of [
      'https://agent.example/apps/../evil',
      'https://agent.example/apps/%2e%2e/evil',
      'https://evil.example/?https://agent.example/apps/1',
      'https://bare.example.evil.example',
      'cursor://x/cb',
    ]) {
      assert.match(assertError(await register(ops.narrow, { redirect_uris: [uri] }), 400, 'invalid_redirect_uri'), /operator/);
    }
  });
});

describe('bad metadata', () => {
  for (const [member, value, error = 'invalid_client_metadata'] of [
    ['redirect_uris', undefined, 'invalid_redirect_uri'],
    ['redirect_uris', [], 'invalid_redirect_uri'],
    ['redirect_uris', CALLBACK, 'invalid_redirect_uri'],
    ['redirect_uris', Array.from({ length: 21 }, (_, n) => CALLBACK + n), 'invalid_redirect_uri'],
    ['client_name', 7],
    ['scope', ['a']],
    ['grant_types', 'authorization_code'],
    ['grant_types', ['client_credentials']],
    ['response_types', ['token']],
    ['token_endpoint_auth_method', 'client_secret_jwt'],
    ['token_endpoint_auth_method', 'tls_client_auth'],
    ['dpop_bound_access_tokens', 'yes'],
  ]) {
    test(`${member}: ${JSON.stringify(value)?.slice(0, 40)} gets ${error}, by name`, async () => {
      assert.ok(assertError(await register(op, { [member]: value }), 400, error).startsWith(member));
    });
  }

  test('keys must be at a listed host', async () => {
    for (const [keys, cause] of [[{}, /^jwks_uri or jwks is required/], [{ jwks: { keys: [] } }, /^jwks cannot/], [{ jwks_uri: 'https://agent.example/keys' }, /^jwks_uri is on a host/]]) {
      assert.match(assertError(await register(op, { token_endpoint_auth_method: 'private_key_jwt', ...keys }), 400, 'invalid_client_metadata'), cause);
    }
  });

  for (const [what, body, cause] of [
    ['nothing', '', /not JSON/],
    ['a form', 'redirect_uris=x', /not JSON/],
    ['a list', '[]', /not an object/],
    ['nested 40 deep', `{"x":${'['.repeat(40)}${']'.repeat(40)}}`, /nested/],
    ['nested 8,000 deep', '['.repeat(8000), /JSON/],
    ['9 KiB', JSON.stringify({ redirect_uris: [CALLBACK], x: 'x'.repeat(9 * 1024) }), /8 KiB/],
  ]) {
    test(`a body that is ${what} is refused`, async () => {
      assert.match(assertError(await register(op, body), 400, 'invalid_client_metadata'), cause);
    });
  }
});

describe('scope and resource', () => {
  const ALL = DEFAULTS.scopes.join(' ');
  for (const [scope, granted] of [
    [undefined, ALL],
    ['openid email profile', ALL],
    ['openid offline_access', ALL],
    ['openid mcp:tools', 'mcp:tools'],
    ['mcp:tools root offline_access', 'mcp:tools offline_access'],
  ]) {
    test(`scope=${scope} gets ${granted}, also at a refresh that repeats it`, async () => {
      const rp = await newClient(op);
      const tokens = await tokensOf(rp, { scope, prompt: 'consent' });
      assertHas(tokens, { scope: granted, id_token: undefined });
      assert.equal(ok(await rp.refresh(tokens.refresh_token, { scope })).scope, granted);
    });
  }

  test('a scope or a resource outside the defaults is refused', async () => {
    const rp = await newClient(op);
    assertErrorPage(await ask(rp, { scope: 'openid root' }), 400, 'invalid_scope');
    assertErrorPage(await ask(rp, { resource: 'https://other.example/' }), 400, 'invalid_target');
  });

  for (const resource of [`${RESOURCE}/`, 'HTTPS://MCP.example/mcp', undefined]) {
    test(`resource=${resource} passes the guard, also after a refresh that leaves it out`, async () => {
      const rp = await newClient(op);
      const form = await allowed(rp, { resource });
      const tokens = ok(await rp.redeem(form.code, { ...form, resource: RESOURCE }));
      assert.equal(await statusAtGuard(op, ok(await rp.refresh(tokens.refresh_token)).access_token), 200);
    });
  }

  test('of several resources, none can be named after the user has agreed', async () => {
    const rp = await newClient(ops.oidc2);
    const form = await allowed(rp);
    assertError(await rp.redeem(form.code, { ...form, resource: RESOURCE }), 400, 'invalid_target');
  });
});

test('a client_id has at most 255 characters with five URIs of any length, a long name and a secret', async () => {
  const redirect_uris = Array.from({ length: 5 }, (_, n) => `${CALLBACK}/${'x'.repeat(400)}${n}`);
  const rp = await newClient(op, { redirect_uris, client_name: 'n'.repeat(500), token_endpoint_auth_method: 'client_secret_post' });
  assert.match(rp.id, /^[\w-]{1,255}$/);
  assert.ok(asksForConsent(await ask(rp, { redirect_uri: redirect_uris[4] })));
});

test('a client_id that was changed, or is of another issuer, is unknown', async () => {
  const { id } = await newClient(op);
  const changed = id.slice(0, 50) + (id[50] === 'A' ? 'B' : 'A') + id.slice(51);
  for (const rp of [op.rp(changed), ops.oidc2.rp(id)]) assertError(await rp.refresh('x'), 401, 'invalid_client');
});

test('registering again and again makes no call to the store, and no new metric', async () => {
  await tokensOf(await newClient(op));
  const names = async () => Object.keys(await envoy.stats('^wasmcustom'));
  const [series, calls] = [await names(), await envoy.stats('store_calls')];
  const ids = new Set();
  for (let n = 0; n < 200; n++) ids.add((await newClient(op)).id);
  assert.deepEqual([ids.size, await envoy.stats('store_calls')], [200, calls]);
  await tokensOf(await newClient(op));
  assert.deepEqual(await names(), series);
  assert.ok(series.includes('wasmcustom.oidc.tokens.client.registered_dynamic.grant.authorization_code'));
});

test('with initial access tokens, /register needs one', async () => {
  for (const headers of [{}, bearer('wrong')]) {
    const response = await register(ops.closed, {}, headers);
    assertError(response, 401, 'invalid_token');
    assert.match(response.headers['www-authenticate'], /^Bearer /);
  }
  for (const token of ['first', 'second']) assert.ok(asksForConsent(await ask(await newClient(ops.closed, {}, bearer(token)))));
});
