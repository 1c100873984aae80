// Envoy 1.36 has no `sign` function, so the module signs by itself.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertError, ok } from '../support/expect.mjs';
import { everyAlgorithm, testEveryAlgorithm } from '../support/key-cases.mjs';
import { publicApp, useStack } from '../support/stack.mjs';

const { op, envoy } = await useStack({
  binary: 'envoy-1.36',
  config: { ...everyAlgorithm, rps: [...everyAlgorithm.rps, publicApp('spa', { enable_refresh_token: true })] },
});

test('the binary under test is 1.36', async () => {
  assert.match(ok(await envoy.admin('/server_info')).version, /\/1\.36\./);
});

testEveryAlgorithm(op);

test('a public client signs in, refreshes and revokes', async () => {
  const spa = op.rp('spa');
  const { refresh_token, id_token } = ok(await spa.refresh((await spa.signIn()).refresh_token));
  assert.equal((await op.verify(id_token)).claims.sub, 'alice');
  ok(await spa.revoke(refresh_token));
  assertError(await spa.refresh(refresh_token), 400, 'invalid_grant');
});

test('the log says once what signing in the module costs', () => {
  assert.equal(envoy.log.match(/no native sign for RS256.* milliseconds .*1\.37/g)?.length, 1);
});
