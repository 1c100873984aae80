// A hot restart: a new Envoy process takes the sockets over from the old one.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { after, test } from 'node:test';

import { startEnvoy } from '../support/envoy.mjs';
import { ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useEtcd } from '../support/fleet.mjs';
import { freePort } from '../support/ports.mjs';
import { useStack } from '../support/stack.mjs';
import { assertSignedIn, assertSignedOut, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

// It names the memory that the two processes share, which Envoy leaves behind.
const baseId = await freePort();
after(() => rmSync(`/dev/shm/envoy_shared_memory_${baseId * 10}`, { force: true }));

const etcd = await useEtcd();
const { ops, envoy } = await useStack({
  hotRestart: { baseId, epoch: 0 },
  args: ['--drain-time-s', 1, '--parent-shutdown-time-s', 6],
  clusters: { etcd: etcd.cluster() },
  issuers: { shared: { store: PATIENT_ETCD, rps: [wikiApp()] }, embedded: { rps: [wikiApp()] } },
});

test('on etcd no request fails and no one is signed out, but the embedded store starts empty', async (t) => {
  const [shared, embedded] = [ops.shared.rp('wiki'), ops.embedded.rp('wiki')];
  let user = await signIn(shared);
  const forgotten = await signIn(embedded);

  const next = startEnvoy({ ...envoy.options, hotRestart: { baseId, epoch: 1 } });
  t.after(async () => (await next).stop());
  async function hasTakenOver() {
    assert.equal(await shared.isActive(user.access_token), true);
    user = { ...user, ...ok(await shared.refresh(user.refresh_token)) };
    return !envoy.running;
  }
  await until('the old process to end', hasTakenOver, { seconds: 300 });

  assert.ok((await next).running);
  await assertSignedIn(shared, user);
  await assertSignedOut(embedded, forgotten);
});
