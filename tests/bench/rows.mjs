// What is measured.
//
// A row has `servers`, by name, that take turns at its `workload`. A comparison is the ratio of the
// throughput `of` one (the filter, unless stated) to that of another.
import * as workloads from './workloads.mjs';

const LABELS = { filter: 'this provider', peer: 'npm oidc-provider', ceiling: 'minimal Wasm filter' };

/** What the report calls the server of that name. */
export const labelOf = (name) => name.replace(/^\w+/, (word) => LABELS[word] ?? word);

const filter = (options) => ({ kind: 'filter', ...options });
const ceiling = (mode) => ({ kind: 'ceiling', mode });
const filterAndPeer = (options) => ({ filter: filter(options), peer: { kind: 'peer', ...options } });

// Codes and grants expire about as fast as they are made, so the store stays level.
const BRIEF = { ttl: { code: 5, access_token: 5 } };
const BRIEF_ES256 = { ...BRIEF, idToken: 'ES256' };

const WITH_PIPES = {
  pipe_id: 'profile',
  authorization: { pipe_id: 'roles' },
  id_token_claims: { department: '${item.department}', role: '${exports.role}' },
};

const clientCredentials = (format, accessToken) => ({
  id: format.toLowerCase(),
  title: `\`client_credentials\`, ${format} token`,
  workload: workloads.clientCredentials,
  servers: { ...filterAndPeer({ accessToken }), ceiling: ceiling(accessToken ?? 'reply') },
  comparisons: ['peer', 'ceiling'].map((to) => ({ to })),
});

const againstPeer = (id, title, workload, options) => ({
  id,
  title,
  workload,
  servers: filterAndPeer(options),
  comparisons: [{ to: 'peer' }],
});

const document = (id, title, path) => ({
  id,
  title,
  workload: workloads[id],
  servers: { ...filterAndPeer(), ceiling: { kind: 'ceiling', sends: path } },
  comparisons: ['peer', 'ceiling'].map((to) => ({ to })),
});

const notForProvider = (id, where, headers) => ({
  id,
  title: `Unguarded request ${where}`,
  workload: workloads.ordinary('page', headers),
  servers: { filter: filter(), 'idle Wasm filter': ceiling('nothing') },
  comparisons: [{ to: 'idle Wasm filter' }],
});

/** The filter in two setups, the second against the first. */
function variation(id, title, workload, setups) {
  const [to, of] = Object.keys(setups);
  const servers = { [to]: filter(setups[to]), [of]: filter(setups[of]) };
  return { id, title, workload, servers, comparisons: [{ of, to }] };
}

const alone = (id, title, workload, options) => ({ id, title, workload, servers: { filter: filter(options) } });

/** `beside` is a second load, on the same worker. */
const besideTokens = (pace) => filter({ accessToken: 'RS256', beside: { workload: workloads.clientCredentials, pace } });

// No token expires during a run, and signing 100,000 users in does not take long.
const GUARDED = { guards: 1, idToken: 'ES256', ttl: { access_token: 3600 } };
const rival = (name, options) => ({ [name]: { kind: 'rival', name, ...options } });

export const ROWS = [
  {
    id: 'guard',
    title: 'Guarded request',
    workload: workloads.guarded,
    servers: {
      'guard with a cookie': filter({ ...GUARDED, byCookie: true }),
      'guard with a JWT': filter({ ...GUARDED, accessToken: 'RS256' }),
      'guard with an opaque token': filter(GUARDED),
      'idle Wasm filter': ceiling('nothing'),
      ...rival('jwt_authn'),
      ...rival('jwt_authn with its cache'),
      ...rival('oauth2', { byCookie: true }),
      ...rival('ext_authz'),
    },
    comparisons: [
      ...['a cookie', 'an opaque token', 'a JWT'].map((shown) => ({ of: `guard with ${shown}`, to: 'idle Wasm filter' })),
      ...['jwt_authn', 'jwt_authn with its cache', 'ext_authz'].map((to) => ({ of: 'guard with a JWT', to })),
      ...['oauth2', 'ext_authz'].map((to) => ({ of: 'guard with a cookie', to })),
    ],
  },
  variation('guard-etcd', 'Guarded request, 100 users, on each store', workloads.guarded, {
    'embedded store': { ...GUARDED, users: 100 },
    etcd: { ...GUARDED, users: 100, etcd: true },
  }),
  variation('guard-count', 'Guarded request, as guards are added', workloads.guarded, {
    '10 guards': { ...GUARDED, guards: 10 },
    '1,000 guards': { ...GUARDED, guards: 1000 },
  }),
  variation('guard-users', 'Guarded request, as users are added', workloads.guarded, {
    '10,000 users': { ...GUARDED, users: 10_000 },
    '100,000 users': { ...GUARDED, users: 100_000 },
  }),
  clientCredentials('opaque'),
  clientCredentials('ES256', 'ES256'),
  clientCredentials('RS256', 'RS256'),
  {
    id: 'in-module',
    title: '`client_credentials` on Envoy 1.36, which cannot sign for the module',
    workload: workloads.clientCredentials,
    servers: Object.fromEntries(['RS256', 'ES256'].map((accessToken) => [accessToken, filter({ accessToken, binary: 'envoy-1.36' })])),
  },
  againstPeer('introspection', 'Introspection', workloads.introspection),
  againstPeer('userinfo', 'Userinfo', workloads.userinfo),
  document('discovery', 'Discovery', '.well-known/openid-configuration'),
  document('jwks', 'JWKS', 'jwks'),
  againstPeer('sso-rs256', 'Single sign-on, RS256', workloads.singleSignOn, BRIEF),
  againstPeer('sso-es256', 'Single sign-on, ES256', workloads.singleSignOn, BRIEF_ES256),
  notForProvider('other-host', 'to another host', { host: 'app.example.com' }),
  notForProvider('other-path', "to the issuer's host"),
  variation('rps', '`client_credentials`, opaque token, as applications are added', workloads.clientCredentials, {
    '10 applications': { rps: 10 },
    '10,000 applications': { rps: 10_000 },
  }),
  variation('sessions', 'Single sign-on, ES256, as sessions are added', workloads.singleSignOn, {
    '1,000 sessions': { ...BRIEF_ES256, sessions: 1000 },
    '100,000 sessions': { ...BRIEF_ES256, sessions: 100_000 },
  }),
  alone('audit', '`client_credentials`, opaque token, with audit events logged', workloads.clientCredentials, { logLevel: 'info' }),
  alone('workers', 'Single sign-on, RS256, on two workers', workloads.singleSignOn, { ...BRIEF, workers: 2 }),
  alone('etcd', 'Single sign-on, ES256, on etcd', workloads.singleSignOn, { ...BRIEF_ES256, etcd: true }),
  {
    ...alone('etcd-load', 'Single sign-on, ES256, on etcd, 128 connections', workloads.singleSignOn, { ...BRIEF_ES256, etcd: true }),
    pace: { connections: 128 },
  },
  alone('sign-in', 'Password sign-in with three pipes, RS256', workloads.passwordSignIn, { ...BRIEF, rp: WITH_PIPES }),
  {
    id: 'proxied',
    title: 'Proxied requests, while the same worker signs RS256 tokens',
    workload: workloads.ordinary('proxied'),
    pace: { connections: 4, pauseMs: 2 },
    servers: {
      'no token requests': filter(),
      'some token requests': besideTokens({ connections: 2, pauseMs: 10 }),
      'a flood of token requests': besideTokens(),
    },
    comparisons: [{ of: 'a flood of token requests', to: 'no token requests' }],
  },
];
