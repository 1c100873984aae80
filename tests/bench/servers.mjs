// The servers that are measured: the filter, the peer, the ceiling and Envoy's own guards.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

import { typed, wasmFilter } from '../support/bootstrap.mjs';
import { originOf, startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { EC_KEY, makeSecret, RSA_KEY, SEALING_SECRET } from '../support/keys.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePort } from '../support/ports.mjs';
import { Provider } from '../support/provider.mjs';
import { onServerCores } from './machine.mjs';
import { AUDIENCE, RIVALS } from './rivals.mjs';

const CEILING = join(ROOT, 'target/wasm/wasm32-wasip1/release/ceiling.wasm');
const KEYS = { RS256: RSA_KEY, ES256: EC_KEY };

export const PROFILE = { name: 'Alice Example', email: 'alice@example.com' };
export const PAGE = 'An ordinary page';

const answer = (path, fields) => ({ match: { path }, direct_response: { status: 200, ...fields } });
const json = (value) => ({ body_format: { json_format: value } });
const PAGE_ROUTE = answer('/page', { body: { inline_string: PAGE } });
const ROUTES = [PAGE_ROUTE, { match: { path: '/proxied' }, route: { cluster: 'backend' } }];

/** The last is the one that is asked. Each of the others has a host of its own. */
const guardsFor = (count) =>
  Array.from({ length: count }, (_, index) => ({
    hosts: index === count - 1 ? '127.0.0.1' : `guarded-${index}.example.com`,
    path: '/proxied',
    client_id: 'app-0',
    resource: index === count - 1 ? AUDIENCE : `${AUDIENCE}${index}`,
    headers: { 'x-user': '${claims.sub}' },
  }));

/** What the filter and the peer are both set up from. `accessToken` is an algorithm, or unset for opaque. */
function settingsFor(port, { rps = 10, accessToken, idToken = 'RS256', ttl }) {
  return {
    port,
    issuer: originOf({ port }),
    accessToken,
    idToken,
    ttl: { code: 60, access_token: 300, id_token: 300, session: 28_800, ...ttl },
    rps: Array.from({ length: rps }, (_, index) => ({
      client_id: `app-${index}`,
      client_secret: makeSecret(),
      redirect_uri: `https://app-${index}.example.com/callback`,
      grant_types: ['authorization_code', 'client_credentials'],
      scopes: ['openid', 'profile', 'email', 'api'],
    })),
  };
}

/** The filter's configuration, with new client secrets each time. */
export function filterConfiguration(port, options) {
  const { issuer, rps, ttl, accessToken, idToken } = settingsFor(port, options);
  const pipe = (name) => [name, { cluster: 'backend', path: `/${name}` }];
  // Attempts that are under way count too, and all come from one address.
  const unthrottled = { attempts: 10_000, period: '1s' };
  return {
    issuer,
    ttl,
    keys: Object.values(KEYS).map(({ pem }) => ({ private_key: pem })),
    sealing_secrets: [SEALING_SECRET],
    pipes: Object.fromEntries(['passwords', 'profile', 'roles'].map(pipe)),
    authenticators: [{ id: 'password', type: 'password', pipe_id: 'passwords' }],
    throttle: { user: unthrottled, address: unthrottled },
    rps: rps.map((rp) => ({ ...rp, ...(options.guards && { resources: AUDIENCE }), ...options.rp })),
    ...(options.guards && { guards: guardsFor(options.guards) }),
    id_token_headers: { alg: idToken },
    ...(accessToken && { use_jwt_access_tokens: true, access_token_headers: { alg: accessToken } }),
    ...(options.etcd && { store: { type: 'etcd', cluster: 'etcd' } }),
  };
}

async function envoy(stack, options) {
  const started = await startEnvoy({ istio: false, workers: 1, logLevel: 'warn', format: 'json', ...options });
  return stack.adopt(started, () => started.kill());
}

/** The pipes and the proxied application: an Envoy with canned replies, where each sign-in is a new user. */
function backend(stack) {
  const routes = [
    answer('/passwords', json({ subject: '%REQ(x-request-id)%', ...PROFILE })),
    answer('/profile', json({ department: 'Research' })),
    answer('/roles', json({ role: 'editor' })),
    { ...PAGE_ROUTE, match: { path: '/proxied' } },
    answer('/authz/proxied'),
    answer('/token', json({ access_token: makeSecret().repeat(3), expires_in: 3600 })),
  ];
  return envoy(stack, { routes });
}

async function startFilter(stack, options) {
  const { workers = 1, etcd, ...rest } = options;
  const port = await freePort();
  const configuration = filterConfiguration(port, options);
  const clusters = { backend: (await backend(stack)).port };
  if (etcd) clusters.etcd = stack.adopt(await startEtcd(), (started) => started.stop()).cluster();
  // Left to the kernel, a few long connections can all land on one worker.
  const edit = ({ static_resources }) => {
    if (workers > 1) static_resources.listeners[0].connection_balance_config = { exact_balance: {} };
  };
  const started = await onServerCores(workers, () =>
    envoy(stack, { ...rest, port, workers, clusters, routes: ROUTES, edit, providers: [configuration] }),
  );
  return { pid: started.pid, op: new Provider(configuration), envoy: started };
}

/** An Envoy without the module. `options` come of its origin. */
async function startOther(stack, options) {
  const [port, clusters] = [await freePort(), { backend: (await backend(stack)).port }];
  const { pid } = await onServerCores(1, () => envoy(stack, { port, clusters, routes: ROUTES, ...options(originOf({ port })) }));
  return { pid, op: new Provider(settingsFor(port, {})) };
}

const startRival = (stack, { name }) => startOther(stack, RIVALS[name]);

/** With `sends`, it answers with the very bytes that the row's `filter` has at that path. */
async function startCeiling(stack, { mode, sends }, { filter }) {
  if (sends) mode = `send ${(await filter.op.send(filter.op.url(sends))).text}`;
  const key = KEYS[mode]?.privateKey.export({ type: 'pkcs8', format: 'der' });
  const bytes = key ? Buffer.concat([Buffer.from('sign '), key]) : Buffer.from(mode);
  const configuration = typed('google.protobuf.BytesValue', { value: bytes.toString('base64') });
  const before = [wasmFilter('ceiling', '', { module: CEILING, plugin: { configuration } })];
  return startOther(stack, () => ({ before }));
}

async function startPeer(stack, options) {
  const settings = settingsFor(await freePort(), options);
  const env = { ...process.env, NODE_ENV: 'production' };
  const child = await onServerCores(1, () => fork(join(import.meta.dirname, 'peer.mjs'), { env }));
  stack.defer(() => child.kill('SIGKILL'));
  child.send({ ...settings, profile: PROFILE, keys: Object.values(KEYS).map(({ jwk }) => jwk) });
  const [outcome] = await Promise.race([once(child, 'message'), once(child, 'exit')]);
  if (outcome !== 'listening') throw new Error('the peer exited before it listened');
  return { pid: child.pid, op: new Provider(settings) };
}

const START = { filter: startFilter, peer: startPeer, ceiling: startCeiling, rival: startRival };

/** Returns its `pid`, and `op`, the server as a client sees it. It runs until `stack` is disposed of. */
export const startServer = (stack, { kind, ...options }, earlier = {}) => START[kind](stack, options, earlier);
