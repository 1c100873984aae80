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

/** Reads the unsigned LEB128 number at `at`. Gives it, and where the next thing starts. */
function number(bytes, at) {
  let value = 0;
  for (let shift = 0; ; shift += 7) {
    value += (bytes[at] & 0x7f) * 2 ** shift;
    if (bytes[at++] < 0x80) return [value, at];
  }
}

/** Where the entry `index` starts, in a run of entries that each begin with their size. */
function skip(bytes, at, index) {
  for (; index > 0; index--) at = number(bytes, at).reduce((size, start) => size + start);
  return at;
}

/** Puts `unreachable` in place of all the code of the callback for trailers. */
function trappingOnTrailers() {
  const [name, CODE_SECTION, END] = ['proxy_on_request_trailers', 10, 0x0b];
  const bytes = readFileSync(MODULE);
  // An export is its name, a zero for "function", and that function's index, which counts the imports.
  const [index] = number(bytes, bytes.indexOf(`${name}\0`) + name.length + 1);
  const imported = WebAssembly.Module.imports(new WebAssembly.Module(bytes)).length;
  let section = 8;
  while (bytes[section] !== CODE_SECTION) section = skip(bytes, section + 1, 1);
  const [, firstBody] = number(bytes, number(bytes, section + 1)[1]);
  const [size, start] = number(bytes, skip(bytes, firstBody, index - imported));
  assert.equal(bytes[start + size - 1], END);
  // Zero is both "no locals" and `unreachable`.
  return saved(bytes.fill(0, start, start + size - 1), 'trapping.wasm');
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
