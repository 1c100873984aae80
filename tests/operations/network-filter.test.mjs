// The module where it does not belong: among a listener's network filters, as Istio's `type: NETWORK` puts it.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { typed } from '../support/bootstrap.mjs';
import { send } from '../support/http.mjs';
import { useStack } from '../support/stack.mjs';
import { until } from '../support/wait.mjs';

function makeNetworkFilter({ static_resources }) {
  const { filters } = static_resources.listeners[0].filter_chains[0];
  const { http_filters } = filters[0].typed_config;
  // All but the router.
  const [{ typed_config }] = http_filters.splice(0, http_filters.length - 1);
  const config = { ...typed_config.config, allow_on_headers_stop_iteration: undefined };
  filters.unshift({ name: 'provider', typed_config: typed('envoy.extensions.filters.network.wasm.v3.Wasm', { config }) });
}

test('as a network filter it lets no request through, and says why', async () => {
  const config = { rps: [{ client_id: 'wiki' }], guards: [{ hosts: 'wiki.test', client_id: 'wiki' }] };
  const { op, envoy, echo } = await useStack({ config, edit: makeNetworkFilter, workers: 1 });
  await assert.rejects(send(new URL('/secret', op.issuer).href, { headers: { host: 'wiki.test' } }), { code: /ECONNRESET|EPIPE/ });
  assert.deepEqual(echo.requests, []);
  await until('the cause', () => envoy.log.includes('this module is an HTTP filter'));
});
