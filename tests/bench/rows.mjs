// What is measured, and the targets.
//
// A row has `servers`, by name, that take turns at its `workload`. A comparison is the ratio of the
// throughput `of` one (the filter, unless stated) to that of another, with a `target` if it has one.
import * as workloads from './workloads.mjs';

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

const clientCredentials = (format, accessToken, targets) => ({
  id: format.toLowerCase(),
  title: `\`client_credentials\`, ${format}`,
  workload: workloads.clientCredentials,
  servers: { ...filterAndPeer({ accessToken }), ceiling: ceiling(accessToken ?? 'reply') },
  comparisons: ['peer', 'ceiling'].map((to) => ({ to, target: targets[to] })),
});

const againstPeer = (id, title, workload, target, options) => ({
  id,
  title,
  workload,
  servers: filterAndPeer(options),
  comparisons: [{ to: 'peer', target }],
});

const notForProvider = (id, where, headers) => ({
  id,
  title: `Not for the provider, ${where}`,
  workload: workloads.ordinary('page', headers),
  servers: { filter: filter(), 'idle filter': ceiling('nothing') },
  comparisons: [{ to: 'idle filter', target: 0.95 }],
});

/** The filter in two setups, the second against the first. */
function variation(id, title, workload, setups, target) {
  const [to, of] = Object.keys(setups);
  const servers = { [to]: filter(setups[to]), [of]: filter(setups[of]) };
  return { id, title, workload, servers, comparisons: [{ of, to, target }] };
}

const alone = (id, title, workload, options) => ({ id, title, workload, servers: { filter: filter(options) } });

/** `beside` is a second load, on the same worker. */
const besideTokens = (pace) => filter({ accessToken: 'RS256', beside: { workload: workloads.clientCredentials, pace } });

export const ROWS = [
  clientCredentials('opaque', undefined, { peer: 3 }),
  clientCredentials('ES256', 'ES256', { peer: 2.5 }),
  clientCredentials('RS256', 'RS256', { ceiling: 0.9 }),
  againstPeer('introspection', 'Introspection', workloads.introspection, 2.5),
  againstPeer('userinfo', 'Userinfo', workloads.userinfo, 2.5),
  againstPeer('discovery', 'Discovery', workloads.discovery, 2),
  againstPeer('jwks', 'JWKS', workloads.jwks, 2),
  againstPeer('sso-rs256', 'Single sign-on, RS256', workloads.singleSignOn, 1.2, BRIEF),
  againstPeer('sso-es256', 'Single sign-on, ES256', workloads.singleSignOn, 2.5, BRIEF_ES256),
  notForProvider('other-host', 'another host', { host: 'app.example.com' }),
  notForProvider('other-path', 'another path'),
  variation('rps', '`client_credentials`, opaque, by RPs', workloads.clientCredentials, {
    '10 RPs': { rps: 10 },
    '10,000 RPs': { rps: 10_000 },
  }, 0.85),
  variation('sessions', 'Single sign-on, ES256, by sessions', workloads.singleSignOn, {
    '1,000 sessions': { ...BRIEF_ES256, sessions: 1000 },
    '100,000 sessions': { ...BRIEF_ES256, sessions: 100_000 },
  }, 0.85),
  alone('audit', '`client_credentials`, opaque, with audit events', workloads.clientCredentials, { logLevel: 'info' }),
  alone('workers', 'Single sign-on, RS256, on two workers', workloads.singleSignOn, { ...BRIEF, workers: 2 }),
  alone('etcd', 'Single sign-on, ES256, on etcd', workloads.singleSignOn, { ...BRIEF_ES256, etcd: true }),
  alone('sign-in', 'Password sign-in with three pipes, RS256', workloads.passwordSignIn, { ...BRIEF, rp: WITH_PIPES }),
  {
    id: 'proxied',
    title: 'Proxied requests, paced',
    workload: workloads.ordinary('proxied'),
    pace: { connections: 4, pauseMs: 2 },
    servers: {
      alone: filter(),
      'beside paced RS256': besideTokens({ connections: 2, pauseMs: 10 }),
      'beside full RS256': besideTokens(),
    },
  },
];
