// What a pipe is sent, and that neither callers nor state can pose as each other in it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertHas } from '../support/expect.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { app, ENV, useSharedStack } from '../support/shared-stack.mjs';

const rps = [app('wiki', { app_tag: ['internal', 'eu'], pipe_id: 'profile', authorization: { pipe_id: 'roles' } })];

const { op, ops, pipes, envoy } = await useSharedStack({
  // As at an edge. Without the first, Envoy itself believes x-forwarded-for.
  manager: { use_remote_address: true, preserve_external_request_id: true },
  pipes: { profile: () => ({ groups: ['staff'], manager: { id: 7 } }), roles: () => ({}) },
  config: {
    rps,
    pipes: {
      roles: {
        cluster: 'pipes',
        path: '/roles',
        authority: 'roles.internal',
        headers: { authorization: 'Bearer ${env.PIPE_TOKEN}' },
      },
    },
  },
  issuers: { one: { rps, trusted_proxy_hops: 1 }, two: { rps, trusted_proxy_hops: 2 } },
});
const wiki = op.rp('wiki');

/** Signs in, and returns the call to the authorization pipe. */
async function rolesCall(parameters, headers, provider = op) {
  await provider.rp('wiki').code(parameters, { browser: provider.browser({ headers }) });
  return pipes.lastCall('roles');
}

describe('the call', () => {
  test("is a JSON POST with the pipe's own authority and headers", async () => {
    const { method, headers } = await rolesCall();
    assert.equal(method, 'POST');
    assertHas(headers, {
      'content-type': 'application/json',
      host: 'roles.internal',
      authorization: `Bearer ${ENV.PIPE_TOKEN}`,
    });
    const host = envoy.options.istio ? 'pipes.test.svc.cluster.local:80' : 'pipes';
    assertHas(pipes.lastCall('profile').headers, { host, authorization: undefined });
  });

  test("carries the request's id and trace headers, and none of its others", async () => {
    const traced = {
      'x-request-id': crypto.randomUUID(),
      traceparent: '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01',
      tracestate: 'vendor=1',
      'x-b3-traceid': '463ac35c9f6413ad',
      'x-b3-spanid': 'a2fb4a1d1a96d312',
    };
    const { headers } = await rolesCall({}, { ...traced, 'x-admin': 'true' });
    assertHas(headers, { ...traced, 'x-admin': undefined, cookie: undefined });
  });
});

describe('the input', () => {
  const standard = {
    state: 's',
    nonce: 'n',
    prompt: 'login',
    login_hint: 'alice',
    ui_locales: 'sv',
    acr_values: 'a',
    scope: 'openid email',
  };

  test('is one flat object of the request, the user and the state', async () => {
    const { input } = await rolesCall({ ...standard, tenant: 'acme' }, { 'X-Device': 'laptop' });
    assertHas(input, { ...standard, client_id: 'wiki', redirect_uri: wiki.redirectUri, response_type: 'code' });
    assertHas(input, { tenant: undefined, 'request.tenant': 'acme', 'headers.x-device': 'laptop' });
    assertHas(input, { subject: 'alice', remoteAddress: '127.0.0.1', app_tag: ['internal', 'eu'] });
    assertHas(input, { email: 'alice@example.com', groups: ['staff'], manager: { id: 7 } });
  });

  test('of the password pipe has the request too, and no subject yet', async () => {
    await rolesCall({ ...standard, tenant: 'acme' });
    const expected = {
      ...standard,
      'request.tenant': 'acme',
      username: 'alice',
      password: PASSWORD,
      subject: undefined,
    };
    assertHas(pipes.lastCall('passwords').input, expected);
  });

  test("has no credentials, and none of the provider's cookies", async () => {
    const browser = op.browser({
      headers: { authorization: 'Bearer private', 'proxy-authorization': 'Basic private', dpop: 'private' },
    });
    browser.jar.setCookieSync('theme=dark; Path=/', op.issuer);
    const { id_token } = await wiki.signIn({}, { browser });
    const calls = await pipes.during(() =>
      wiki.code({ id_token_hint: id_token, client_secret: 'private' }, { browser }),
    );
    assert.doesNotMatch(JSON.stringify(calls), /private|oidc_/);
    assert.equal(calls[0].input['headers.cookie'], 'theme=dark');
    assert.ok(!JSON.stringify([pipes.callsTo('profile'), pipes.callsTo('roles')]).includes(PASSWORD));
  });

  test('lets nothing that a caller sends pose as state', async () => {
    const names = [
      'subject',
      'groups',
      'role',
      'remoteAddress',
      'app_tag',
      'exports.role',
      'headers.x-admin',
      'username',
      'grant',
    ];
    const { input } = await rolesCall(Object.fromEntries(names.map((name) => [name, 'forged'])));
    const forged = Object.keys(input).filter((name) => input[name] === 'forged');
    assert.deepEqual(forged.toSorted(), names.map((name) => `request.${name}`).toSorted());
  });

  test('lets no state pose as the request, whether or not the request has that name', async () => {
    const names = [
      'client_id',
      'subject',
      'scope',
      'nonce',
      'remoteAddress',
      'app_tag',
      'request.tenant',
      'headers.x-admin',
      'exports.scope',
    ];
    const state = Object.fromEntries(names.map((name) => [name, 'state']));
    const { id_token } = await pipes.answering('profile', state, () => wiki.signIn());
    const { input } = pipes.lastCall('roles');
    assert.deepEqual(
      Object.keys(input)
        .filter((name) => input[name] === 'state')
        .toSorted(),
      names.map((name) => `exports.${name}`).toSorted(),
    );
    assertHas(decodeJwt(id_token), { sub: 'alice', aud: 'wiki' });
  });
});

describe('remoteAddress', () => {
  for (const [provider, hops, forwarded, expected] of [
    [op, 0, '203.0.113.9', '127.0.0.1'],
    [ops.one, 1, '198.51.100.1, 203.0.113.9', '203.0.113.9'],
    [ops.one, 1, '203.0.113.9:4711', '203.0.113.9'],
    [ops.one, 1, '[2001:db8::1]:4711', '2001:db8::1'],
    [ops.one, 1, 'not an address', '127.0.0.1'],
    [ops.one, 1, undefined, '127.0.0.1'],
    [ops.two, 2, '192.0.2.1,198.51.100.1, 203.0.113.9', '198.51.100.1'],
  ]) {
    test(`with ${hops} trusted hops and x-forwarded-for "${forwarded ?? ''}" is ${expected}`, async () => {
      assert.equal((await rolesCall({}, { 'x-forwarded-for': forwarded }, provider)).input.remoteAddress, expected);
    });
  }
});
