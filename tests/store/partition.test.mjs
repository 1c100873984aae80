// One replica is cut off from etcd in the way of a network: nothing is refused, and nothing arrives.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { after, test } from 'node:test';

import { assertError, ok } from '../support/expect.mjs';
import { ETCD, useFleet } from '../support/fleet.mjs';
import { bearer, send } from '../support/http.mjs';
import { together } from '../support/load.mjs';
import { freePort, LOOPBACK } from '../support/ports.mjs';
import { assertSignedIn, assertUnavailable, signIn, wikiApp } from '../support/steps.mjs';

/** A TCP relay. While it is cut it keeps what it is sent, and delivers that late when it is mended. */
async function startLink(target) {
  let held;
  const sockets = new Set();
  const deliver = (action) => (held ? held.push(action) : action());
  const server = createServer((near) => {
    const far = connect(target, LOOPBACK);
    for (const [from, to] of [[near, far], [far, near]]) {
      sockets.add(from);
      from.on('data', (chunk) => deliver(() => to.writable && to.write(chunk)));
      from.on('error', () => from.destroy()).on('close', () => deliver(() => to.end()));
    }
  });
  const port = await freePort();
  await once(server.listen(port, LOOPBACK).unref(), 'listening');
  after(() => server.close() && sockets.forEach((socket) => socket.destroy()));
  function mend() {
    const late = held;
    held = undefined;
    late.forEach((action) => action());
  }
  return { port, cut: () => (held = []), mend };
}

const resource = 'https://api.example/';
const { etcd, replicas } = await useFleet({
  config: {
    store: ETCD,
    rps: [wikiApp({ resources: [resource] })],
    guards: [{ hosts: 'api.example', resource, max_staleness: 0 }],
  },
});
const link = await startLink(etcd.ports[0]);
const [near, far] = replicas;
await far.envoy.update({ clusters: { ...far.envoy.options.clusters, etcd: link.port } });

test('a replica that cannot hear etcd vouches for nothing, loses nothing, and recovers unaided', async () => {
  const [here, there] = [near.op.rp('wiki'), far.op.rp('wiki')];
  const [user, revoked, code] = [await signIn(there), await there.signIn({ resource }), await there.code()];
  const callApi = () => send(`${far.envoy.origin}/`, { headers: { host: 'api.example', ...bearer(revoked.access_token) } });
  assert.equal((await callApi()).status, 200);

  link.cut();
  ok(await here.revoke(revoked.refresh_token));
  // So many that most of them wait behind calls that hang.
  const crowd = together(40, () => far.op.userinfo(revoked.access_token));
  const answers = await Promise.all([callApi(), there.redeem(code), there.refresh(user.refresh_token)]);
  [...answers, ...(await crowd)].forEach(assertUnavailable);
  assert.equal((await far.op.metadata()).issuer, far.op.issuer);

  link.mend();
  assertError(await callApi(), 401, 'invalid_token');
  ok(await there.redeem(code));
  await assertSignedIn(there, user);
});
