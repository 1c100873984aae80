// Writes Envoy's bootstrap. The options are listed at `startEnvoy`.
import YAML from 'yaml';

import { MODULE } from './paths.mjs';
import { LOOPBACK } from './ports.mjs';

export const typed = (type, fields) => ({ '@type': `type.googleapis.com/${type}`, ...fields });

/** One of Envoy's HTTP filters, as in `httpFilter('jwt_authn', 'JwtAuthentication', {...})`. */
export const httpFilter = (name, message, fields) => ({
  name: `envoy.filters.http.${name}`,
  typed_config: typed(`envoy.extensions.filters.http.${name}.v3.${message}`, fields),
});

const socket = (port) => ({ socket_address: { address: LOOPBACK, port_value: port } });
const text = (value) => typed('google.protobuf.StringValue', { value });

const FORMATS = {
  struct: (value) => typed('google.protobuf.Struct', { value }),
  json: (value) => text(JSON.stringify(value)),
  yaml: (value) => text(YAML.stringify(value)),
  istio: (value) => text(JSON.stringify(withIstioClusters(value), asDouble)),
};

const asDouble = (_, value) => (Number.isInteger(value) ? JSON.rawJSON(value.toFixed(1)) : value);

export const istioCluster = (name) =>
  name.startsWith('outbound|') ? name : `outbound|80||${name}.test.svc.cluster.local`;

/** Renames the clusters that a provider's or Envoy's configuration refers to. */
function withIstioClusters(document) {
  return JSON.parse(JSON.stringify(document), (key, value) => {
    if (key === 'cluster' && typeof value === 'string') return istioCluster(value);
    if (!['clusters', 'metadata_hosts'].includes(key) || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([host, name]) => [host, istioCluster(name)]));
  });
}

/** The module as a filter. A string is taken as the text of its configuration. */
export function wasmFilter(name, document, { istio, env = {}, module = MODULE, plugin, ...options } = {}) {
  const format = FORMATS[options.format ?? (istio ? 'istio' : 'struct')];
  const config = {
    name,
    configuration: typeof document === 'string' ? text(document) : format(document),
    vm_config: {
      vm_id: istio ? '' : 'oidc',
      runtime: 'envoy.wasm.runtime.v8',
      code: { local: { filename: module } },
      environment_variables: { host_env_keys: Object.keys(env) },
    },
    ...(!istio && { allow_on_headers_stop_iteration: true }),
    ...plugin,
  };
  return { ...httpFilter('wasm', 'Wasm', { config }), name };
}

function providerFilters(document, index, options) {
  const name = `oidc-${index}`;
  const own = { ...options, format: Array.isArray(options.format) ? options.format[index] : options.format };
  if (!options.istio) return [wasmFilter(name, document, own)];
  return [
    wasmFilter(name, { use_hold_filter: true, ...document }, { ...own, format: 'istio' }),
    wasmFilter(`${name}-hold`, { hold_filter: true }, { ...own, format: 'istio' }),
  ];
}

function cluster(name, target) {
  const { ports = [], ...fields } = target.ports || target.load_assignment ? target : { ports: [target].flat() };
  const endpoints = [{ lb_endpoints: ports.map((port) => ({ endpoint: { address: socket(port) } })) }];
  return { connect_timeout: '5s', load_assignment: { cluster_name: name, endpoints }, ...fields, name };
}

function listener(options) {
  const { port, tls, providers = [], before = [], after = [], routes = [], clusters = {}, manager } = options;
  const fallback = clusters.echo ? { route: { cluster: 'echo' } } : { direct_response: { status: 404 } };
  const allRoutes = [...routes, { match: { prefix: '/' }, ...fallback }];
  const http = typed('envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'ingress',
    route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], routes: allRoutes }] },
    http_filters: [
      ...before,
      ...providers.flatMap((document, index) => providerFilters(document, index, options)),
      ...after,
      httpFilter('router', 'Router'),
    ],
    ...manager,
  });
  const filters = [{ name: 'envoy.filters.network.http_connection_manager', typed_config: http }];
  return { name: `ingress-${port}`, address: socket(port), filter_chains: [{ filters, transport_socket: tls }] };
}

export function bootstrap(options) {
  const { adminPort, clusters = {}, listeners = [], secrets = [], istio, edit } = options;
  const document = {
    node: { id: 'test', cluster: 'test' },
    admin: { address: socket(adminPort) },
    static_resources: {
      listeners: [{}, ...listeners].map((changes) => listener({ ...options, ...changes })),
      clusters: Object.entries(clusters).map(([name, target]) => cluster(istio ? istioCluster(name) : name, target)),
      secrets,
    },
  };
  edit?.(document);
  return istio ? withIstioClusters(document) : document;
}
