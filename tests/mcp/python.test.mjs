// The official Python SDK, given only the server's URL.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { ok } from '../support/expect.mjs';
import { useGateway } from './gateway.mjs';
import { pythonClient } from './python.mjs';

const gateway = await useGateway();

for (const [way, document] of [['dynamic registration'], ['a metadata document', gateway.publish()]]) {
  test(`by ${way}: signs in, calls a tool, refreshes and steps up`, async (t) => {
    const user = gateway.newUser();
    const whoami = pythonClient(t, gateway.url, (url) => user.follow(url), document);
    const { result, client_id, client_secret, access_token } = await whoami(gateway.url);
    assert.equal(result, 'alice|mcp:tools|-');
    assert.ok(client_id.startsWith(document ?? 'dyn_'));

    ok(await gateway.op.rp(client_id, { client_secret }).revoke(access_token));
    assert.equal((await whoami(gateway.url)).result, result);
    assert.deepEqual([user.pages, gateway.grantsOf(client_id)], [1, ['authorization_code', 'refresh_token']]);

    assert.equal((await whoami(`${gateway.url}/admin`)).result, 'alice|mcp:tools mcp:admin|-');
    assert.equal(user.pages, 2);
  });
}
