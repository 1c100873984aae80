// The HTTP around the protocol: malformed requests, bodies in pieces, and CORS.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { json } from 'node:stream/consumers';
import { describe, test } from 'node:test';

import { assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { basic, bearer, FORM } from '../support/http.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';

const { op, envoy, echo } = await useSharedStack({
  config: {
    enable_refresh_token: true,
    rps: [
      app('wiki'),
      app('job', { grant_types: 'client_credentials' }),
      publicApp('spa', { allowed_origins: 'https://extra.example:8443' }),
      publicApp('mobile', { application_type: 'native', redirect_uri: 'com.example.app:/callback' }),
    ],
  },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];
const GRANT = 'grant_type=client_credentials';
const post = (body, headers, options) => job.post('token', {}, { body, headers, ...options });
const latin1 = (text) => Buffer.from(text, 'latin1');

describe('the token endpoint names what is wrong with', () => {
  for (const [what, request, error, named] of [
    ['an empty body', () => post(''), 'invalid_request', /grant_type/],
    ['an unknown grant type', () => post('grant_type=password'), 'unsupported_grant_type', /grant/],
    ['a missing code', () => wiki.redeem(undefined), 'invalid_request', /code/],
    ['a missing refresh token', () => wiki.refresh(undefined), 'invalid_request', /refresh_token/],
    ['a repeated parameter', () => post(`${GRANT}&${GRANT}`), 'invalid_request', /grant_type/],
    [
      'a JSON body',
      () => post('{}', { 'content-type': 'application/json' }),
      'invalid_request',
      /x-www-form-urlencoded/,
    ],
    ['raw bytes that are not UTF-8', () => post(latin1(`${GRANT}&scope=\xff`)), 'invalid_request', /UTF-8/],
    ['escaped bytes that are not UTF-8', () => post(`${GRANT}&scope=%ff%fe`), 'invalid_request', /UTF-8/],
    [
      'over 100 parameters',
      () => post(GRANT + Array.from({ length: 100 }, (_, n) => `&p${n}=1`).join('')),
      'invalid_request',
      /100/,
    ],
    ['a missing token to introspect', () => wiki.introspect(undefined), 'invalid_request', /token/],
    ['a missing token to revoke', () => wiki.revoke(undefined), 'invalid_request', /token/],
  ]) {
    test(what, async () => assert.match(assertError(await request(), 400, error), named));
  }

  test('a hostile name, in the characters that RFC 6749 allows a description', async () => {
    const name = encodeURIComponent('"\\\r\né');
    assert.match(
      assertError(await post(`${name}=1&${name}=2`), 400, 'invalid_request'),
      /^[\x20\x21\x23-\x5b\x5d-\x7e]+$/,
    );
  });
});

describe('a body', () => {
  const ofSize = (size) => `${GRANT}&padding=`.padEnd(size, 'x');
  const chunked = { 'transfer-encoding': 'chunked' };

  for (const [how, headers] of [
    ['with a length', {}],
    ['in chunks', chunked],
  ]) {
    test(`${how} may have 64 KiB, and not a byte more`, async () => {
      ok(await post(ofSize(65_536), headers));
      assertError(await post(ofSize(65_537), headers), 413, 'invalid_request');
    });
  }

  test('over HTTP/2 may come in pieces and end in trailers', async (t) => {
    const session = connect(envoy.origin);
    t.after(() => session.close());
    const headers = { ':method': 'POST', ':path': '/oidc/token', 'content-type': FORM, ...basic(job.id, job.secret) };
    const stream = session.request(headers, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'x-checksum': '1' }));
    const response = once(stream, 'response');
    for (const piece of GRANT.match(/.{1,8}/g)) await new Promise((resolve) => stream.write(piece, resolve));
    stream.end();
    assert.equal((await response)[0][':status'], 200);
    assert.ok((await json(stream)).access_token);
  });

  test('may have empty pairs, and a content type in another case', async () => {
    ok(await post(`&${GRANT}&&scope=&flag&`, { 'content-type': 'Application/X-WWW-Form-URLEncoded; charset=utf-8' }));
  });

  test('never reaches the upstream', () => assert.deepEqual(echo.requests, []));
});

describe('headers', () => {
  test('that are not UTF-8 do not stop a sign-in', async () => {
    const browser = op.browser({
      headers: { 'user-agent': 'caf\xe9', 'accept-language': '\xff', 'x-request-id': '\xfe' },
    });
    codeOf(await wiki.authorize({}, { browser }));
  });

  test("another application's malformed cookies do not hide the session", async () => {
    const browser = op.browser();
    await wiki.code({}, { browser });
    const cookie = `a=\xff\xfe; ;=; json={"a": 1}; flag; ${browser.jar.getCookieStringSync(op.url('authorize'))}`;
    codeOf(await wiki.start({ prompt: 'none' }, { browser: op.browser({ headers: { cookie } }) }));
  });

  test('credentials that are not UTF-8 are wrong credentials', async () => {
    assertError(await post(GRANT, { authorization: `Basic ${btoa('job:\xff')}` }), 401, 'invalid_client');
    assert.equal((await op.userinfo('\xff\xfe')).status, 401);
  });

  test('two Authorization headers are refused', async () => {
    const authorization = [basic(job.id, job.secret), basic(wiki.id, wiki.secret)].map(
      (header) => header.authorization,
    );
    assert.match((await post(GRANT, { authorization })).json.error, /^invalid_(client|request)$/);
  });

  for (const endpoint of ['authorize', 'logout']) {
    test(`/${endpoint} answers a query that is not UTF-8 with a page`, async () => {
      assertErrorPage(await op.browser().open(`${op.url(endpoint)}?client_id=%ff%fe`), 400, 'invalid_request');
    });
  }
});

describe('CORS', () => {
  const SPA = 'https://spa.example';
  const allowed = ({ headers }) => headers['access-control-allow-origin'];
  const preflight = (endpoint, origin) =>
    op.send(op.url(endpoint), {
      method: 'OPTIONS',
      headers: { origin, 'access-control-request-method': 'POST', 'access-control-request-headers': 'authorization' },
    });

  for (const endpoint of ['token', 'userinfo', 'introspect', 'revoke', 'par', 'device_authorization']) {
    test(`/${endpoint} allows an application's origin, in the preflight and on errors`, async () => {
      const asked = await preflight(endpoint, SPA);
      assert.ok([200, 204].includes(asked.status));
      assert.match(asked.headers['access-control-allow-headers'], /authorization/i);
      assert.match(asked.headers['access-control-allow-methods'], /POST/);
      const failed = await op.send(op.url(endpoint), { form: {}, headers: { origin: SPA } });
      assert.ok(failed.status >= 400);
      for (const { headers } of [asked, failed]) {
        assertHas(headers, { 'access-control-allow-origin': SPA, 'access-control-allow-credentials': undefined });
        assert.match(headers.vary, /origin/i);
      }
    });
  }

  test('a script can read userinfo, its challenge, and that a body was too large', async () => {
    const from = (token) => op.send(op.url('userinfo'), { headers: { origin: SPA, ...bearer(token) } });
    assert.equal(allowed(await from((await op.rp('spa').signIn()).access_token)), SPA);
    assert.match((await from('wrong')).headers['access-control-expose-headers'], /www-authenticate/i);
    assert.equal(allowed(await post('x'.repeat(70_000), { origin: SPA })), SPA);
  });

  test('allowed_origins adds to the origins of the redirect URIs', async () => {
    assert.equal(allowed(await preflight('token', 'https://extra.example:8443')), 'https://extra.example:8443');
  });

  for (const origin of [
    'https://evil.example',
    'http://spa.example',
    'https://spa.example.evil.example',
    'https://extra.example',
    'null',
  ]) {
    test(`the origin ${origin} is not allowed`, async () => {
      assert.equal(allowed(await preflight('token', origin)), undefined);
      assert.equal(allowed(await post(GRANT, { origin })), undefined);
    });
  }

  test('any origin may read discovery and the keys, and none the pages', async () => {
    const from = async (url) => allowed(await op.send(url, { headers: { origin: SPA } }));
    for (const endpoint of ['.well-known/openid-configuration', 'jwks'])
      assert.equal(await from(op.url(endpoint)), '*');
    for (const url of [wiki.authorizeUrl(), op.url('logout')]) assert.equal(await from(url), undefined);
  });
});
