// What works once works once across two Envoys that share etcd.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { assertError, codeOf, ok } from '../support/expect.mjs';
import { approve, EVERY_GRANT, poll, pushedUrl, startDevice } from '../support/flows.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';

const ROUNDS = 5;
const RACERS = 20;

const key = new ClientKey();
const etcd = await startEtcd();
after(() => etcd.stop());
const { op, envoy } = await useStack({
  clusters: { etcd: etcd.cluster() },
  config: {
    store: { type: 'etcd', cluster: 'etcd', timeout: '30s' },
    device_poll_interval: '10m',
    rps: [app('wiki', { grant_types: EVERY_GRANT }), publicApp('ledger', { jwks: jwks(key), grant_types: EVERY_GRANT })],
  },
});
const replica = await startEnvoy({ ...envoy.options, port: undefined });
after(() => replica.stop());

const [here, there] = [op, op.via({ port: replica.port })];

/** Each makes one thing, and returns a function that presents it to a replica and tells whether it worked. */
const SINGLE_USE = {
  async 'an assertion'() {
    const assertion = key.assertion(op.rp('ledger'));
    return async (side) => worked(await side.rp('ledger').clientCredentials(assertion), 'invalid_client');
  },
  async 'a proof at the token endpoint'() {
    const proof = key.proof(op.url('token'));
    return async (side) => worked(await side.rp('wiki').clientCredentials({}, proof), 'invalid_dpop_proof');
  },
  async 'a proof at userinfo'() {
    const wiki = here.rp('wiki');
    const token = ok(await wiki.redeem(await wiki.code(), {}, key.proof(op.url('token')))).access_token;
    const proof = key.proof(op.url('userinfo'), { token });
    return async (side) => worked(await side.send(op.url('userinfo'), proof), 'invalid_dpop_proof');
  },
  async 'a request_uri'() {
    const browser = here.browser();
    await here.rp('wiki').code({}, { browser });
    const url = await pushedUrl(there.rp('wiki'));
    const cookie = browser.jar.getCookieStringSync(url);
    return async (side) => {
      const page = await side.browser({ headers: { cookie } }).open(url);
      return page.status !== 400 && Boolean(codeOf(page));
    };
  },
  async 'a device code'() {
    const device = await startDevice(here.rp('wiki'));
    ok(await approve(device, there.browser()));
    return async (side) => worked(await poll(side.rp('wiki'), device), 'invalid_grant');
  },
};

function worked(response, refusal) {
  if (response.status !== 200) assert.equal(response.json?.error, refusal, response.text);
  return response.status === 200;
}

for (const [name, make] of Object.entries(SINGLE_USE)) {
  describe(name, () => {
    test('that was used on one replica is refused by the other', async () => {
      const present = await make();
      assert.deepEqual([await present(here), await present(there)], [true, false]);
    });

    test(`works for exactly one of ${RACERS} simultaneous requests to both`, async () => {
      for (let round = 0; round < ROUNDS; round++) {
        const present = await make();
        const results = await Promise.all(Array.from({ length: RACERS }, (_, index) => present(index % 2 ? here : there)));
        assert.equal(results.filter(Boolean).length, 1);
      }
    });
  });
}

test('a device that polls the replicas in turn is still told to slow down', async () => {
  const device = await startDevice(here.rp('wiki'));
  assertError(await poll(here.rp('wiki'), device), 400, 'authorization_pending');
  assertError(await poll(there.rp('wiki'), device), 400, 'slow_down');
});

test('with etcd down, nothing that needs a replay check gets a token', async () => {
  await etcd.kill();
  assertError(await here.rp('ledger').clientCredentials(key.assertion(op.rp('ledger'))), 503, 'temporarily_unavailable');
  assertError(await there.rp('wiki').clientCredentials({}, key.proof(op.url('token'))), 503, 'temporarily_unavailable');
});
