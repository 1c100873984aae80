// The clusters of docs/etcd.md, with the manual's own TLS settings and flags, against real etcd.
import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { after, describe, test } from 'node:test';

import YAML from 'yaml';

import { certificateAuthority } from '../support/certificates.mjs';
import { PATIENT_ETCD, useSharedStack } from '../support/fleet.mjs';
import { send } from '../support/http.mjs';
import { makeSecret } from '../support/keys.mjs';
import { textsUnder } from '../support/manual.mjs';
import { emptyFolder, saved } from '../support/opctl.mjs';
import { freePort, LOOPBACK } from '../support/ports.mjs';
import { launch } from '../support/programs.mjs';
import { assertSignedIn, logging, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const PAGE = 'docs/etcd.md';
const [TLS, CLIENT_CERTIFICATE] = ['TLS', 'A client certificate'];

const [plainCluster] = YAML.parse(textsUnder(PAGE, 'Setting it up', 'yaml')[1]).clusters;
const { address } = plainCluster.load_assignment.endpoints[0].lb_endpoints[0].endpoint;

const ca = certificateAuthority();
const member = ca.issue({ subject: '/CN=etcd', dns: address.socket_address.address });
const client = ca.issue({ subject: '/O=Example' });
const user = { username: 'oidc', password: makeSecret() };

// The test's own calls go to a member on loopback, whatever name its certificate has.
const AS_ADMINISTRATOR = { ca: ca.cert, ...client, checkServerIdentity: () => undefined };

/** What the manual's files hold, by their names. */
const FILES = {
  'etcd-ca.pem': ca.cert,
  'member.pem': member.cert,
  'member.key': member.key,
  'etcd-client.pem': client.cert,
  'etcd-client.key': client.key,
};

const withFiles = (text, changes) =>
  text.replace(/\/etc\/[\w/.-]+/g, (path) => saved({ ...FILES, ...changes }[basename(path)], basename(path)));

/** Starts one member with the flags under `headings`. Returns its `port`, and `call` for its JSON API. */
async function useMember(headings, files) {
  const [port, peer] = [await freePort(), `http://${LOOPBACK}:${await freePort()}`];
  const origin = `https://${LOOPBACK}:${port}`;
  const documented = headings
    .flatMap((heading) => withFiles(textsUnder(PAGE, heading, 'text')[0], files).trim().split('\n'))
    .map((flag) => flag.replace(/https:.*/, origin));
  launch({ after }, [
    'etcd',
    ...documented,
    `--data-dir=${emptyFolder()}`,
    `--listen-peer-urls=${peer}`,
    `--initial-advertise-peer-urls=${peer}`,
    `--initial-cluster=default=${peer}`,
    '--bcrypt-cost=4',
  ]);
  async function call(method, body) {
    const { status, text } = await send(`${origin}/v3/${method}`, { ...AS_ADMINISTRATOR, body: JSON.stringify(body) });
    assert.equal(status, 200, text);
  }
  await until('etcd to serve', () => call('kv/range', { key: btoa('ready') }).then(() => true, () => false));
  return { port, call };
}

/** The manual's cluster, with the `transport_socket` under `heading`, leading to `etcd`. */
function clusterOf(etcd, heading, files) {
  const [{ transport_socket }] = YAML.parse(withFiles(textsUnder(PAGE, heading, 'yaml')[0], files)).clusters;
  const health_checks = plainCluster.health_checks.map((check) => ({
    ...check,
    // Envoy sends the cluster's name as the host, and these clusters do not have the manual's name.
    http_health_check: { host: plainCluster.name, ...check.http_health_check },
    // A time-out that a loaded machine does not reach by accident.
    timeout: '30s',
  }));
  return { ports: [etcd.port], health_checks, transport_socket };
}

const stranger = ca.issue({ subject: '/CN=other', dns: 'other.example.internal' });
const [encrypted, mutual, misnamed] = await Promise.all([
  useMember([TLS]),
  useMember([TLS, CLIENT_CERTIFICATE]),
  useMember([TLS], { 'member.pem': stranger.cert, 'member.key': stranger.key }),
]);

const clusters = {
  encrypted: clusterOf(encrypted, TLS),
  misnamed: clusterOf(misnamed, TLS),
  distrustful: clusterOf(encrypted, TLS, { 'etcd-ca.pem': certificateAuthority('Other').cert }),
  certified: clusterOf(mutual, CLIENT_CERTIFICATE),
  certifiedToMisnamed: clusterOf(misnamed, CLIENT_CERTIFICATE),
  uncertified: clusterOf(mutual, TLS),
};
const using = (cluster, store) => ({ store: { ...PATIENT_ETCD, cluster, ...store }, rps: [wikiApp()] });
const { ops, envoy } = await useSharedStack({
  clusters,
  issuers: {
    ...Object.fromEntries(Object.keys(clusters).map((name) => [name, using(name)])),
    encryptedUser: using('encrypted', user),
    certifiedUser: using('certified', user),
  },
});

async function passedHealthChecks(cluster) {
  const stats = await envoy.stats(`^cluster.*\\b${cluster}\\b.*health_check.success$`);
  return Object.values(stats)[0] ?? 0;
}

// Envoy also calls a cluster that has no healthy member, so a sign-in alone would not show that the check passes.
async function assertWorks(op, cluster) {
  await assertSignedIn(op.rp('wiki'), await signIn(op.rp('wiki')));
  const before = await passedHealthChecks(cluster);
  await until('a health check to pass', async () => (await passedHealthChecks(cluster)) > before);
}

async function assertUnreachable(op) {
  const page = await logging(envoy, /the store failed: etcd/, () => op.rp('wiki').authorize());
  assert.equal(page.status, 503);
}

async function enableAuthentication({ call }) {
  for (const { username: name, password } of [{ username: 'root', password: makeSecret() }, user]) {
    await call('auth/user/add', { name, password });
    await call('auth/role/add', { name });
    await call('auth/user/grant', { user: name, role: name });
  }
  const perm = { permType: 'READWRITE', key: btoa('/oidc/'), range_end: btoa('/oidc0') };
  await call('auth/role/grant', { name: user.username, perm });
  await call('auth/enable', {});
}

describe('the manual’s TLS cluster', () => {
  test('reaches etcd, and passes its health check', () => assertWorks(ops.encrypted, 'encrypted'));

  test('refuses a member whose certificate has another name', () => assertUnreachable(ops.misnamed));

  test('refuses a member whose certificate is of another authority', () => assertUnreachable(ops.distrustful));

  test('works with a user too', async () => {
    await enableAuthentication(encrypted);
    await assertWorks(ops.encryptedUser, 'encrypted');
  });
});

describe('the manual’s cluster with a client certificate', () => {
  test('reaches an etcd that demands one, and passes its health check', () => assertWorks(ops.certified, 'certified'));

  test('still checks the member’s name', () => assertUnreachable(ops.certifiedToMisnamed));

  test('is needed: that etcd refuses the cluster without one', () => assertUnreachable(ops.uncertified));

  test('works with a user too', async () => {
    await enableAuthentication(mutual);
    await assertWorks(ops.certifiedUser, 'certified');
  });
});
