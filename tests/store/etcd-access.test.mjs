import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { certificateAuthority, clusterTls } from '../support/certificates.mjs';
import { assertError, ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useEtcd, useSharedStack } from '../support/fleet.mjs';
import { makeSecret } from '../support/keys.mjs';
import { together } from '../support/load.mjs';
import { assertSignedIn, assertUnavailable, logging, metric, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const ca = certificateAuthority();
const client = ca.issue({ subject: '/O=Example' });
const tls = { ca: ca.cert, server: ca.issueForLoopback(), client };
const user = { username: 'oidc', password: makeSecret() };
const wrongPassword = makeSecret();

const [guarded, mutual, small] = await Promise.all([
  useEtcd(),
  useEtcd({ tls }),
  useEtcd({ flags: ['--quota-backend-bytes=1000000'] }),
]);
await guarded.enableAuthentication({ ...user, prefix: '/oidc/' });

const showing = (certificate) => mutual.cluster('etcd', { transport_socket: clusterTls({ ca, client: certificate }) });
const using = (cluster, store) => ({
  store: { ...PATIENT_ETCD, cluster, ...store },
  rps: [wikiApp()],
});
const { ops, envoy } = await useSharedStack({
  clusters: {
    guarded: guarded.cluster(),
    small: small.cluster(),
    certified: showing(client),
    named: showing(ca.issue({ subject: '/CN=oidc' })),
    uncertified: showing(undefined),
    untrusted: showing(certificateAuthority('Other').issue()),
  },
  issuers: {
    user: using('guarded', user),
    anonymous: using('guarded'),
    mistaken: using('guarded', { ...user, password: wrongPassword }),
    trespasser: using('guarded', { ...user, prefix: '/other/' }),
    certified: using('certified'),
    uncertified: using('uncertified'),
    untrusted: using('untrusted'),
    both: using('certified', user),
    named: using('named', user),
    small: { ...using('small'), stat_prefix: 'small' },
    misrouted: using('echo'),
    unknown: using('no-such-cluster'),
  },
});

async function assertWorks(op) {
  await assertSignedIn(op.rp('wiki'), await signIn(op.rp('wiki')));
}

async function assertRefusedBecause(op, cause) {
  const page = await logging(envoy, cause, () => op.rp('wiki').authorize());
  assert.equal(page.status, 503);
}

describe('etcd’s user authentication', () => {
  test('a user whose role covers only the prefix is enough', () => assertWorks(ops.user));

  test('when etcd forgets its tokens, the provider gets new ones and no request fails', async () => {
    const alice = await signIn(ops.user.rp('wiki'));
    await guarded.call('auth/user/changepw', { name: user.username, password: user.password });
    await assertSignedIn(ops.user.rp('wiki'), alice);
  });

  test('with no user the answer is 503, and the log has etcd’s reason', () =>
    assertRefusedBecause(ops.anonymous, /user name is empty/));

  test('so it is with a wrong password, which is not logged', async () => {
    await assertRefusedBecause(ops.mistaken, /authentication failed/);
    assert.ok(!envoy.log.includes(wrongPassword) && !envoy.log.includes(user.password));
  });

  test('so it is with a prefix outside the role', () => assertRefusedBecause(ops.trespasser, /permission denied/));
});

describe('the cluster’s mTLS', () => {
  test('a trusted client certificate is enough', () => assertWorks(ops.certified));

  test('no certificate, or another authority’s, gives 503', async () => {
    await assertRefusedBecause(ops.uncertified, /the store failed: etcd/);
    await assertRefusedBecause(ops.untrusted, /the store failed: etcd/);
  });

  test('together with a user it works, if the certificate has no common name', async () => {
    await mutual.enableAuthentication({ ...user, prefix: '/oidc/' });
    await assertWorks(ops.both);
    await assertRefusedBecause(ops.named, /CommonName/);
  });
});

describe('a cluster that is not etcd', () => {
  test('another server’s 200 is an outage, not an empty store', () => assertRefusedBecause(ops.misrouted, /not etcd/));

  test('so is a cluster that Envoy does not have', () =>
    assertRefusedBecause(ops.unknown, /cluster is unknown/));
});

test('etcd over its quota refuses writes with 503, still answers reads, and recovers once disarmed', async () => {
  const wiki = ops.small.rp('wiki');
  const [alice, bob] = [await signIn(wiki), await signIn(wiki, 'bob')];
  const ballast = { key: btoa('ballast'), value: btoa('x'.repeat(300_000)) };
  await until('the quota', () =>
    small.call('kv/put', ballast).then(
      () => false,
      ({ message }) => /space exceeded/.test(message),
    ),
  );

  assert.equal((await wiki.authorize()).status, 503);
  assert.match(assertUnavailable(await wiki.refresh(alice.refresh_token)), /full/);
  // The quota holds for writes that share a call too.
  for (const page of await together(24, () => wiki.start({}, { browser: alice.browser })))
    assert.equal(page.status, 503);
  assert.ok((await metric(envoy, 'small.store_calls.outcome.full')) > 0);
  ok(await ops.small.userinfo(alice.access_token));
  ok(await wiki.revoke(bob.refresh_token));
  assertError(await ops.small.userinfo(bob.access_token), 401, 'invalid_token');

  const { header } = await small.call('kv/deleterange', { key: ballast.key });
  await small.call('kv/compaction', { revision: header.revision, physical: true });
  await small.call('maintenance/defragment');
  await small.call('maintenance/alarm', { action: 'DEACTIVATE', alarm: 'NOSPACE', memberID: header.member_id });
  await assertSignedIn(wiki, alice);
  await assertWorks(ops.small);
});
