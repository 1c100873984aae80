// What follows a real trap. The module has no known one, so this runs a copy that has been given one.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';

import { bearer, send } from '../support/http.mjs';
import { saved } from '../support/opctl.mjs';
import { MODULE } from '../support/paths.mjs';
import { useStack } from '../support/stack.mjs';
import { assertSignedIn, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

/** Has trailers call the SDK's `on_vm_start`, which has the same type and panics on a request's id. */
function trappingOnTrailers() {
  const bytes = readFileSync(MODULE);
  // An export is its name, a zero for "function", and that function's index in LEB128.
  const [from, to] = ['proxy_on_vm_start', 'proxy_on_request_trailers'].map((name) => {
    const start = bytes.indexOf(`${name}\0`) + name.length + 1;
    return bytes.subarray(start, start + 1 + bytes.subarray(start).findIndex((byte) => byte < 0x80));
  });
  assert.equal(from.length, to.length);
  from.copy(to);
  return saved(bytes, 'trapping.wasm');
}

const resource = 'https://api.example/';
const { op, envoy, echo } = await useStack({
  module: trappingOnTrailers(),
  mayTrap: true,
  workers: 1,
  manager: { http_protocol_options: { enable_trailers: true } },
  plugin: { failure_policy: 'FAIL_RELOAD' },
  config: { rps: [wikiApp({ resources: [resource] })], guards: [{ hosts: 'api.example', resource }] },
});
const wiki = op.rp('wiki');

test('with FAIL_RELOAD nothing gets past a guard meanwhile, and then the provider is back with its store', async () => {
  const [user, { access_token }] = [await signIn(wiki), await wiki.signIn({ resource })];
  const callApi = (token) => send(`${envoy.origin}/`, { headers: { host: 'api.example', ...bearer(token) } });

  const headers = { 'transfer-encoding': 'chunked' };
  const crash = await send(op.url('token'), { body: 'a=b', headers, trailers: { any: 'thing' } });
  assert.equal(crash.status, 503);
  await until('the trap in the log', () => /Function: proxy_on_request_trailers failed.*unreachable/.test(envoy.log));

  await until('the VM to be reloaded', async () => {
    const { status } = await callApi('forged');
    assert.ok([503, 401].includes(status), `${status}`);
    return status === 401;
  });
  assert.equal(echo.requests.length, 0);
  assert.equal((await callApi(access_token)).status, 200);
  await assertSignedIn(wiki, user);
});
