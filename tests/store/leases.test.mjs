// etcd's leases stay small, and dead records leave though elections keep renewing them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { useFleet } from '../support/fleet.mjs';
import { push } from '../support/flows.mjs';
import { keepAlive, repeat } from '../support/load.mjs';
import { app } from '../support/stack.mjs';
import { assertSignedIn, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const { op, etcd } = await useFleet({
  members: 3,
  config: { rps: [wikiApp({ ttl: { pushed_request: '30d' } }), app('brief', { ttl: { pushed_request: 1 } })] },
});
const pushed = async () => (await etcd.records()).filter(({ key }) => key.includes('/proofs/'));

async function elect() {
  const leader = await etcd.leader();
  const { header } = await etcd.call('maintenance/status', {}, etcd.members.find((member) => member !== leader));
  await etcd.call('maintenance/transfer-leadership', { targetID: header.member_id }, leader);
}

test('a dead record leaves within a minute, with an election every few seconds, and live ones stay', async () => {
  const user = await signIn(op.rp('wiki'));
  await repeat(4, () => push(op.rp('brief')));
  assert.equal((await pushed()).length, 4);
  const isCleared = async () => {
    await elect();
    await sleep(3000);
    return (await pushed()).length === 0;
  };
  await until('the records to leave', isCleared, { seconds: 60 });
  await assertSignedIn(op.rp('wiki'), user);
});

test('no lease has more than 1,000 keys, whichever replicas and workers write them', async () => {
  const wiki = op.via(keepAlive()).rp('wiki');
  await repeat(2400, async () => assert.equal((await push(wiki)).status, 201), { lanes: 16 });
  const sizes = Object.values(Object.groupBy(await etcd.records(), ({ lease }) => lease)).map(({ length }) => length);
  assert.equal(Math.max(...sizes), 1000);
  assert.ok(sizes.filter((size) => size > 100).length <= 4, `${sizes}`);
});
