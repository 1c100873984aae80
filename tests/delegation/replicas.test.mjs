// Two guarded services pass a user on, and an operator cuts the user off at another replica.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { bearer } from '../support/http.mjs';
import { sendJson, serve } from '../support/servers.mjs';
import { app } from '../support/stack.mjs';
import { exchange } from './issuers.mjs';

const [BILLING, STOCK] = ['https://billing.example/', 'https://stock.example/'];
const guard = (path, resource, more) => ({ hosts: '127.0.0.1', path, resource, max_staleness: 0, ...more });
const { replicas } = await useFleet({
  config: {
    rps: [
      app('shop', { resources: BILLING }),
      app('billing', { redirect_uri: undefined, token_exchange: { from_audiences: BILLING }, resources: STOCK }),
      app('hr', { allow_user_revocation: true }),
    ],
    guards: [
      guard('/billing', BILLING, { forward_token: 'original' }),
      guard('/stock', STOCK, { headers: { 'x-user': '${claims.sub}', 'x-actor': '${claims.act.sub}' } }),
    ],
  },
  routes: [{ match: { prefix: '/billing' }, route: { cluster: 'billing' } }],
  clusters: { billing: (await startBilling()).port },
});
const [here, there] = replicas.map(({ op }) => op);
const call = (path, token) => here.send(new URL(path, here.issuer).href, { headers: bearer(token) });

/** It exchanges the token that it is sent, and answers with what the stock service got. */
async function startBilling() {
  const server = await serve(async (request, response) => {
    const { access_token } = ok(await exchange(here.rp('billing'), request.headers.authorization.split(' ')[1]));
    sendJson(response, 200, { access_token, seen: ok(await call('/stock', access_token)).headers });
  });
  after(server.stop);
  return server;
}

test('both services know the user, and both refuse after /revoke_user', async () => {
  const { access_token } = await here.rp('shop').signIn({ resource: BILLING });
  const { seen, access_token: passedOn } = ok(await call('/billing', access_token));
  assert.deepEqual([seen['x-user'], seen['x-actor']], ['alice', 'billing']);

  ok(await there.rp('hr').post('revoke_user', { subject: 'alice' }));
  assert.deepEqual([(await call('/billing', access_token)).status, (await call('/stock', passedOn)).status], [401, 401]);
  ok(await call('/billing', (await here.rp('shop').signIn({ resource: BILLING })).access_token));
});
