// Reuse of a refresh token ends its grant, whoever has bound the grant since.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { ClientKey } from '../support/client-key.mjs';
import { assertError, codeOf, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';

const config = { enable_refresh_token: true, rps: [publicApp('spa'), app('api', { allow_introspection: true })] };
const { ops } = await useSharedStack({
  issuers: { late: { ...config, refresh_reuse_grace: 0 }, soon: { ...config, refresh_reuse_grace: '5m' } },
});
const [OWNER, THIEF] = [new ClientKey(), new ClientKey()];
const assertRefused = (response) => assertError(response, 400, 'invalid_grant');

for (const [when, op] of Object.entries({ 'after the grace': ops.late, 'within the grace': ops.soon })) {
  const spa = op.rp('spa');
  const refresh = ({ refresh_token }, key) => spa.refresh(refresh_token, {}, key?.proof(op.url('token')));

  describe(when, () => {
    for (const [how, key] of Object.entries({ 'with no proof': undefined, 'with a key of their own': OWNER })) {
      test(`the owner, ${how}, ends the grant that a copy has bound`, async () => {
        const owners = await spa.signIn();
        const thiefs = ok(await refresh(ok(await refresh(owners, THIEF)), THIEF));
        assertRefused(await refresh(owners, key));
        assertRefused(await refresh(thiefs, THIEF));
        assert.equal(await op.rp('api').isActive(thiefs.access_token), false);
      });
    }

    test('a token that was always bound ends nothing without its key', async () => {
      const { challenge, proof } = makePkce();
      const first = ok(await spa.redeem(codeOf(await spa.authorize(challenge)), proof, OWNER.proof(op.url('token'))));
      const second = ok(await refresh(first, OWNER));
      for (const copy of [first, second]) assertRefused(await refresh(copy, THIEF));
      ok(await refresh(second, OWNER));
    });
  });
}

test('a retry with the same key is no reuse, and a retry that brings the first key binds the grant', async () => {
  const spa = ops.soon.rp('spa');
  const refresh = ({ refresh_token }, key) => spa.refresh(refresh_token, {}, key?.proof(ops.soon.url('token')));
  const first = await spa.signIn();
  const unbound = ok(await refresh(first));
  ok(await refresh(first, OWNER));
  const bound = ok(await refresh(first, OWNER));
  assertRefused(await refresh(unbound));
  ok(await refresh(bound, OWNER));
});
