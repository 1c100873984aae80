// How a POST's body reaches the filter where the flag is not set: through the pair, or not at all.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { test } from 'node:test';

import { wasmFilter } from '../support/bootstrap.mjs';
import { assertError, assertErrorPage, ok } from '../support/expect.mjs';
import { bearer, send } from '../support/http.mjs';
import { makeSecret } from '../support/keys.mjs';
import { freePort } from '../support/ports.mjs';
import { app, useStack } from '../support/stack.mjs';
import { until } from '../support/wait.mjs';

const [lonelyPort, flaglessPort] = [await freePort(), await freePort()];
const filtersOf = (listener) => listener.filter_chains[0].filters[0].typed_config.http_filters;

// Three listeners of one Envoy: the pair, the pair without its second filter, and no pair and no flag.
const { op, envoy, echo } = await useStack({
  istio: true,
  config: { rps: [app('wiki'), app('job', { grant_types: 'client_credentials' })] },
  listeners: [{ port: lonelyPort }, { port: flaglessPort }],
  edit({
    static_resources: {
      listeners: [, lonely, flagless],
    },
  }) {
    filtersOf(lonely).splice(1, 1);
    const { use_hold_filter: _, ...config } = JSON.parse(
      filtersOf(flagless)[0].typed_config.config.configuration.value,
    );
    filtersOf(flagless).splice(0, 2, wasmFilter('flagless', config, { istio: true }));
  },
});
const [lonely, flagless] = [op.via({ port: lonelyPort }), op.via({ port: flaglessPort })];

test('through the pair, a sign-in works and nothing of it reaches an upstream', async () => {
  const before = echo.requests.length;
  const { access_token } = await op.rp('wiki').signIn();
  assert.equal(ok(await op.send(op.url('userinfo'), { form: {}, headers: bearer(access_token) })).sub, 'alice');
  assert.equal(echo.requests.length, before);
});

test('through the pair, a chunked body with trailers is read, and one too large is refused', async () => {
  ok(
    await op
      .rp('job')
      .clientCredentials({}, { headers: { 'transfer-encoding': 'chunked' }, trailers: { 'x-done': '1' } }),
  );
  const large = await op
    .rp('job')
    .clientCredentials({ padding: 'x'.repeat(70_000) }, { headers: { 'transfer-encoding': 'chunked' } });
  assert.equal(large.status, 413);
});

test('through the pair, other traffic keeps its credentials and its body', async () => {
  const headers = { authorization: 'Bearer theirs', cookie: 'theirs=1' };
  const seen = ok(await send(`${envoy.origin}/app?token=theirs`, { body: 'hello', headers }));
  assert.deepEqual(
    [seen.url, seen.body, seen.headers.authorization, seen.headers.cookie],
    ['/app?token=theirs', 'hello', ...Object.values(headers)],
  );
});

test('without the second filter, a POST fails with a log line that says what to add', async () => {
  assertError(await lonely.rp('job').clientCredentials(), 500, 'server_error');
  await until('the log line', () => /no filter behind this one holds the request.*hold_filter/.test(envoy.log));
});

test('without the second filter, the upstream that gets the headers gets no credential', async () => {
  const secret = makeSecret();
  const headers = {
    authorization: `Basic ${secret}`,
    cookie: `oidc_session=${secret}`,
    dpop: secret,
    referer: `https://a.example/?code=${secret}`,
  };
  for (const endpoint of ['token', 'login', 'introspect', 'revoke', 'userinfo', 'par', 'logout', 'authorize']) {
    const before = echo.requests.length;
    // The body waits until the upstream has the headers, which gives a leak every chance.
    const request = http.request(op.url(endpoint, { code: secret }), {
      method: 'POST',
      port: lonelyPort,
      headers,
      agent: false,
    });
    request.flushHeaders();
    await until(`the headers of ${endpoint} to arrive upstream`, () => echo.requests.length > before);
    const [response] = await once(request.end(`password=${secret}&client_secret=${secret}`), 'response');
    assert.equal(response.resume().statusCode, 500);
    await until('the upstream request to end', () => 'body' in echo.requests.at(-1));
    assert.equal(echo.requests.at(-1).body, undefined, 'the upstream got a whole request');
  }
  assert.ok(!`${JSON.stringify(echo.requests)}${envoy.log}`.includes(secret));
});

test('without the flag, a POST ends in an error, and the log names the flag', async () => {
  // Envoy would let it hang for five minutes. The filter's own patience is three seconds.
  const soon = { signal: AbortSignal.timeout(30_000) };
  const form = await flagless.rp('wiki').start();
  const [token, page] = await Promise.all([
    flagless.rp('job').clientCredentials({}, soon),
    form.submit({ username: 'alice' }, soon),
  ]);
  assertError(token, 500, 'server_error');
  assertErrorPage(page, 500, 'server_error');
  await until('the log line', () => /\[warning\].*allow_on_headers_stop_iteration: true/.test(envoy.log));
});
