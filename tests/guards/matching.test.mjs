// No spelling of a host, a path or a method reaches a weaker rule. Envoy normalises nothing here.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { useSharedStack } from '../support/shared-stack.mjs';
import { connectHttp2 } from './http2.mjs';
import { arrived, job, stopped, visitors } from './visitors.mjs';

const resource = 'https://api.test/';
const named = (name, settings) => ({ resource, headers: { 'x-guard': name }, ...settings });

const { op, envoy } = await useSharedStack({
  config: {
    rps: [job('job', { resources: resource })],
    guards: [
      named('api', {
        hosts: 'api.test',
        rules: [
          { path: '/healthz', public: true },
          { path: '/docs/private', scopes: 'admin' },
          { path: '/docs', methods: 'GET', public: true },
          { path: '/admin/', scopes: 'admin' },
          { path: '/secrets', methods: ['get', 'DELETE'], scopes: 'admin' },
        ],
      }),
      named('whole', { hosts: ['whole.test', '127.0.0.1'] }),
      named('part', { hosts: 'part.test', path: '/private' }),
      named('any team', { hosts: '*.teams.test' }),
      named('red team', { hosts: 'red.teams.test' }),
      named('red port', { hosts: 'red.teams.test:8443' }),
      named('billing', { hosts: '*.teams.test', path: '/billing' }),
    ],
  },
});
const { at, send, call, tokenOf } = visitors(op);
const token = await tokenOf('job', { resource });
const http2 = connectHttp2(envoy.port);
after(() => http2.close());

const anonymous = (path, options) => send(at('api.test'), { path, ...options });
const ordinary = (path, options) => call(at('api.test'), token, { path, ...options });
const guardOf = async (host, path = '/') => arrived(await call(at('any.test', path), token, { headers: { host } })).headers['x-guard'];

describe('hosts', () => {
  test('letter case, a trailing dot and a port do not matter', async () => {
    for (const host of ['WHOLE.test', 'whole.test.', 'whole.test:1', 'Whole.Test.:0080']) assert.equal(await guardOf(host), 'whole', host);
  });

  test('the longest path wins, and then the most specific host', async () => {
    assert.equal(await guardOf('a.b.teams.test'), 'any team');
    assert.equal(await guardOf('red.teams.test'), 'red team');
    assert.equal(await guardOf('red.teams.test:8443'), 'red port');
    assert.equal(await guardOf('red.teams.test:8443', '/billing/x'), 'billing');
  });

  test('a malformed one that might be taken for a guarded one is refused', async () => {
    for (const host of ['whole.test..', 'whole.test:', 'whole.test:99999', 'whole.test:+80', 'x@whole.test', 'whole.test,x', '%77hole.test']) {
      stopped(await send(at('any.test'), { headers: { host } }), 400, host);
    }
  });

  test('other hosts pass untouched', async () => {
    const headers = { 'x-guard': 'mine', authorization: 'Bearer theirs' };
    for (const host of ['teams.test', 'notwhole.test', 'whole.test.example']) {
      assert.equal(arrived(await send(at(host), { headers })).headers['x-guard'], 'mine');
    }
  });

  test("the provider's endpoints are not guarded, and nothing else under its path is open", async () => {
    assert.ok((await op.jwks()).keys.length > 0);
    for (const path of ['/oidc', '/oidc/jwks/', '/oidc/jwks/../../x']) stopped(await send(at('127.0.0.1'), { path }), 401);
  });
});

describe('paths', () => {
  test('are prefixes, on segment boundaries', async () => {
    for (const path of ['/healthz', '/healthz/', '/healthz/live?x=/admin', '/docs/privateer']) arrived(await anonymous(path));
    for (const path of ['/healthzz', '/x/healthz', '/x?/healthz', '/?/../healthz']) stopped(await anonymous(path), 401, path);
    for (const path of ['/admin', '/admin/', '/admin//x', '/admin?/../healthz']) stopped(await ordinary(path), 403, path);
    arrived(await ordinary('/administrator'));
  });

  const INTO_ADMIN = [
    ...['/x/../admin', '/healthz/../admin', '/./admin', '/healthz/%2e%2e/admin', '/healthz/.%2E/admin', '/healthz/..;/admin'],
    ...['/healthz/..%2fadmin', '/healthz/%252e%252e/admin', '/healthz\\..\\admin', '/healthz%5c..%5cadmin'],
    ...['//admin', '//host/admin', '/\\admin', '/admin;x', '/;x/admin', '/admin%2fx', '/admin\\x', '/admin%3b', '/admin%00', '/admin%23'],
    ...['/%61dmin', '/%2561dmin', '/ADMIN', '/Admin/x', '/adm%C4%B1n', '/admin.', '/admin%20', '/ad%09min', '/admin#x', '/healthz#/../admin'],
  ];

  test('a spelling that some server reads as a stricter one is refused', async () => {
    for (const path of [...INTO_ADMIN, '/docs//private', '/docs/x/../private', '/docs/Private']) {
      stopped(await ordinary(path), 400, path);
      stopped(await anonymous(path), 400, path);
    }
  });

  test('a spelling that only some servers read as a public one is refused', async () => {
    for (const path of ['/healthz/..', '/healthz/../x', '/x/../healthz', '/HEALTHZ', '/healthz;x', '/healthz%2fx']) stopped(await anonymous(path), 400, path);
  });

  test('no spelling gets out from under a guard', async () => {
    for (const path of INTO_ADMIN) stopped(await send(at('part.test'), { path: path.replace(/(a|61|A)d(%09)?m(i|%C4%B1)n/i, 'x/../private') }), 400, path);
    for (const path of ['/Private', '//private', '/%70rivate/x']) stopped(await send(at('part.test'), { path }), 400, path);
    arrived(await send(at('part.test', '/public')));
  });

  test('odd spellings pass unchanged where no rule depends on them', async () => {
    for (const path of ['/a//b', '/pkg/@scope%2Fname', '/a;b=c', '/caf%C3%A9', '/100%25', '/a/../b']) assert.equal(arrived(await ordinary(path)).url, path);
    arrived(await anonymous('/healthz//a%2Fb'));
    for (const path of INTO_ADMIN.filter((one) => !one.includes('#'))) arrived(await call(at('whole.test'), token, { path }));
  });
});

describe('methods', () => {
  test('HEAD counts as GET', async () => {
    stopped(await ordinary('/secrets', { method: 'HEAD' }), 403);
    assert.equal((await anonymous('/docs', { method: 'HEAD' })).status, 200);
    arrived(await ordinary('/secrets', { method: 'PUT' }));
    stopped(await anonymous('/docs', { method: 'PUT' }), 401);
  });

  test('an override reaches no weaker rule', async () => {
    for (const name of ['x-http-method-override', 'x-http-method', 'x-method-override', 'x_http_method_override']) {
      stopped(await ordinary('/secrets', { method: 'POST', headers: { [name]: 'delete' } }), 400, name);
      stopped(await anonymous('/docs', { headers: { [name]: 'DELETE' } }), 400, name);
      stopped(await anonymous('/docs', { method: 'POST', headers: { [name]: 'GET' } }), 400, name);
    }
    for (const query of ['_method=DELETE', 'a=b&%5Fmethod=delete']) stopped(await ordinary(`/secrets?${query}`, { method: 'POST' }), 400);
    arrived(await ordinary('/other', { method: 'POST', headers: { 'x-http-method-override': 'DELETE' } }));
  });

  test('nor does lower case', async () => {
    const headers = { ':authority': 'api.test', authorization: `Bearer ${token}` };
    stopped(await http2.send({ ...headers, ':method': 'delete', ':path': '/secrets' }), 400);
    stopped(await http2.send({ ':authority': 'api.test', ':method': 'get', ':path': '/docs' }), 400);
  });
});
