// A flood of token requests on one worker. PS256 is signed in the module, so they come far faster than they go.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:http2';
import { test } from 'node:test';

import { ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { basic, FORM } from '../support/http.mjs';
import { RSA_KEY } from '../support/keys.mjs';
import { useStack } from '../support/stack.mjs';
import { machine } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const PS256 = { alg: 'PS256' };
const config = {
  keys: [{ private_key: RSA_KEY.pem, ...PS256 }],
  use_jwt_access_tokens: true,
  id_token_headers: PS256,
  access_token_headers: PS256,
  rps: [machine('greedy'), machine('modest')],
};

/** Sends them all at once, on one connection and so to one worker. `answers` fills up as they come. */
function flood(t, rp, count) {
  const { origin, pathname } = new URL(rp.op.url('token'));
  const session = connect(origin).on('error', () => {});
  t.after(() => session.destroy());
  const answers = [];
  const ask = async (headers, body) => (await once(session.request(headers).end(body).resume(), 'response'))[0];
  const token = ({ id, secret }) =>
    ask({ ':method': 'POST', ':path': pathname, 'content-type': FORM, ...basic(id, secret) }, 'grant_type=client_credentials');
  const all = Array.from({ length: count }, async () => answers.push(await token(rp)));
  return { session, answers, all, token, page: () => ask({ ':method': 'GET', ':path': '/page' }) };
}

const stacks = { embedded: await useStack({ config, workers: 1 }), etcd: await useFleet({ config }) };

for (const [store, { op }] of Object.entries(stacks)) {
  test(`other traffic passes a flood, whose excess is turned away, and another client gets its token (${store})`, async (t) => {
    const { answers, all, token, page } = flood(t, op.rp('greedy'), 600);
    const signed = () => answers.filter((answer) => answer[':status'] === 200).length;
    await Promise.race(all);
    assert.equal((await page())['x-echo'], 'true');
    assert.ok(signed() < 256, 'the page did not wait for the queue');
    assert.equal((await token(op.rp('modest')))[':status'], 200);

    await Promise.all(all);
    const refused = answers.filter((answer) => answer[':status'] === 503 && answer['retry-after'] === '1').length;
    assert.ok(signed() >= 256 && refused > 0 && signed() + refused === 600, `${signed()} signed, ${refused} refused`);
    ok(await op.rp('greedy').clientCredentials());
  });
}

test('clients that hang up give their places back', async (t) => {
  const greedy = stacks.embedded.op.rp('greedy');
  for (let round = 0; round < 3; round++) {
    const { session, all } = flood(t, greedy, 300);
    await Promise.race(all);
    for (const answer of all) answer.catch(() => {});
    session.destroy();
    await once(session, 'close');
  }
  await until('a token', async () => (await greedy.clientCredentials()).status === 200);
});
