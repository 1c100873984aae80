// A registered client on other replicas, and after a restart.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { codeOf, ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { ask, DEFAULTS, GUARD, newClient, statusAtGuard, tokensOf } from './clients.mjs';

const { op, replicas, etcd } = await useFleet({ members: 1, config: { registration: { dynamic: true, defaults: DEFAULTS }, guards: [GUARD] } });

test('each step may go to another replica, which knows the client and the consent', async () => {
  const [rp, browser] = [await newClient(op, { token_endpoint_auth_method: 'client_secret_basic' }), op.browser()];
  const tokens = ok(await rp.refresh((await tokensOf(rp, {}, { browser })).refresh_token));
  for (const replica of replicas) {
    assert.equal(await statusAtGuard(replica.op, tokens.access_token), 200);
    codeOf(await ask(rp, { prompt: 'none' }, { browser }));
  }
});

test('a client registers while the store is down, and works after Envoy has restarted', async () => {
  await etcd.members[0].kill();
  const rp = await newClient(op);
  await etcd.members[0].start();
  await replicas[1].envoy.restart();
  assert.ok((await tokensOf(replicas[1].op.rp(rp.id, { redirect_uri: rp.redirectUri }))).access_token);
});
