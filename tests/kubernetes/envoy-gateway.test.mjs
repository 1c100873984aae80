// The manifests of envoy/envoy-gateway/, in Envoy as Envoy Gateway 1.9 would set it up: the module fetched
// over HTTP, a VM for each entry, and filters that are off unless a route turns them on.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, test } from 'node:test';

import YAML from 'yaml';

import { httpFilter, typed } from '../support/bootstrap.mjs';
import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { ok } from '../support/expect.mjs';
import { bearer, send } from '../support/http.mjs';
import { sha256 } from '../support/keys.mjs';
import { resourceIn } from '../support/manifests.mjs';
import { SECRETS } from '../support/opctl.mjs';
import { MODULE } from '../support/paths.mjs';
import { checkPassword, startPipes } from '../support/pipes.mjs';
import { freePort, LOOPBACK } from '../support/ports.mjs';
import { Provider } from '../support/provider.mjs';
import { serve, startEcho } from '../support/servers.mjs';
import { until } from '../support/wait.mjs';
import { assertMetricsHaveLabels, GUARD, probe, statusAt, testFlows } from './gateway.mjs';

const FILE = 'envoy/envoy-gateway/provider.yaml';
const [policy, route, proxy] = ['EnvoyExtensionPolicy', 'HTTPRoute', 'EnvoyProxy'].map((kind) => resourceIn(FILE, kind).spec);
const [container] = proxy.provider.kubernetes.envoyDeployment.patch.value.spec.template.spec.containers;
const merged = YAML.parse(proxy.bootstrap.value);

const port = await freePort();
const config = Object.assign(policy.wasm[0].config, {
  issuer: `https://${LOOPBACK}:${port}/oidc`,
  hosts: [LOOPBACK, ...route.hostnames],
  guards: [GUARD],
});
config.rps[0].resources = [GUARD.resource];

const module = readFileSync(MODULE);
const [pipes, etcd, echo, controller] = await Promise.all([
  startPipes({ passwords: checkPassword }),
  startEtcd(),
  startEcho(),
  serve((_, response) => response.end(module)),
]);

const filters = policy.wasm.map(({ name, env, config }, index) => {
  const id = `envoyextensionpolicy/identity/oidc-provider/wasm/${index}`;
  const http_uri = { uri: `${controller.origin}/module.wasm`, cluster: 'wasm_cluster', timeout: '60s' };
  const vm_config = {
    vm_id: id,
    runtime: 'envoy.wasm.runtime.v8',
    code: { remote: { http_uri, sha256: sha256(module, 'hex') } },
    environment_variables: env && { host_env_keys: env.hostKeys },
  };
  const configuration = typed('google.protobuf.StringValue', { value: JSON.stringify(config) });
  const filter = httpFilter('wasm', 'Wasm', { config: { name, vm_config, configuration } });
  return { ...filter, name: `${filter.name}/${id}`, disabled: true };
});
const typed_per_filter_config = Object.fromEntries(
  filters.map(({ name }) => [name, typed('envoy.config.route.v3.FilterConfig', { config: {} })]),
);
const ownRoutes = route.rules[0].matches.map(({ path }) => ({
  match: { [path.type === 'Exact' ? 'path' : 'path_separated_prefix']: path.value },
  direct_response: { status: resourceIn(FILE, 'HTTPRouteFilter').spec.directResponse.statusCode },
  typed_per_filter_config,
}));
const toApi = { match: { prefix: '/' }, route: { cluster: 'api' }, typed_per_filter_config };

/** The manifest's cluster, with a loopback address in place of its Service. */
function clusterAt(name, port_value) {
  const cluster = merged.static_resources.clusters.find((one) => one.name === name);
  cluster.load_assignment.endpoints[0].lb_endpoints[0].endpoint.address.socket_address = { address: LOOPBACK, port_value };
  return cluster;
}

const ca = certificateAuthority();
const envoy = await startEnvoy({
  port,
  dynamic: true,
  before: filters,
  env: SECRETS,
  tls: listenerTls({ server: ca.issueForLoopback() }),
  clusters: {
    pipes: clusterAt('pipes', pipes.port),
    etcd: clusterAt('etcd', etcd.ports[0]),
    api: echo.port,
    wasm_cluster: controller.port,
  },
  manager: {
    use_remote_address: true,
    normalize_path: true,
    merge_slashes: true,
    path_with_escaped_slashes_action: 'UNESCAPE_AND_REDIRECT',
    common_http_protocol_options: { headers_with_underscores_action: 'REJECT_REQUEST' },
    route_config: {
      ignore_port_in_host_matching: true,
      virtual_hosts: [
        { name: 'provider', domains: config.hosts, routes: ownRoutes },
        { name: 'api', domains: GUARD.hosts, routes: [toApi] },
      ],
    },
  },
  edit: (bootstrap) => (bootstrap.stats_config = merged.stats_config),
});
after(() => envoy.stop().finally(() => Promise.all([pipes, etcd, echo, controller].map((part) => part.stop()))));
await until('the probe to pass', async () => (await probe(container, port)) === 200);

const op = new Provider(config, send).via({ ca: ca.cert });

testFlows(op);

test("the route takes in RFC 8414's path, and nothing that is not the provider's", async () => {
  const [host] = route.hostnames;
  assert.equal(await statusAt(port, host, '/.well-known/oauth-authorization-server/oidc'), 200);
  assert.equal(await statusAt(port, host, '/oidc/other'), 404);
});

test('a guard lets a token through with its body, and nothing else', async () => {
  const app = op.rp('app', { client_secret: SECRETS.APP_SECRET });
  const { access_token } = await app.signIn({ resource: GUARD.resource });
  const post = (token) =>
    send(`${envoy.origin}/orders`, { body: 'an order', headers: { host: GUARD.hosts[0], ...bearer(token) }, rejectUnauthorized: false });
  assert.equal((await post('forged')).status, 401);
  assert.equal(echo.requests.length, 0);
  assert.equal(ok(await post(access_token)).body, 'an order');
});

test('the metrics have labels', () => assertMetricsHaveLabels(envoy));

test('a typo closes the routes that have the filter, and fails the probe', async () => {
  filters[0].typed_config.config.configuration.value = JSON.stringify({ ...config, isuer: 'a typo' });
  await envoy.restart();
  await until('the fault', () => /configuration fault: isuer/.test(envoy.log));
  assert.deepEqual([await probe(container, port), await statusAt(port, GUARD.hosts[0])], [503, 503]);
});
