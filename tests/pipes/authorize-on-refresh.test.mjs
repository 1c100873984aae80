// `authorize_on_refresh`: the pipes and `required_claims` apply again at each refresh.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';

const asked = { pipe_id: 'profile', authorization: { pipe_id: 'roles' }, required_claims: { staff: true }, enable_refresh_token: true };
const { op, pipes } = await useSharedStack({
  pipes: { ...tokenKeeper(), profile: () => ({ staff: true, team: 'blue' }), roles: () => ({ role: 'editor' }) },
  config: {
    authorize_on_refresh: true,
    refresh_reuse_grace: 0,
    id_token_claims: { team: '${item.team}', role: '${exports.role}', name: '${exports.name}', hint: '${request.login_hint}' },
    rps: [
      app('wiki', asked),
      app('steady', { ...asked, reuse_refresh_token: true }),
      app('vault', { ...asked, ...KEPT_BY_PIPES }),
      app('lax', { ...asked, authorize_on_refresh: false }),
    ],
  },
});

for (const id of ['wiki', 'steady', 'vault']) {
  describe(id, () => {
    const rp = op.rp(id);
    test('a refresh renews the claims, and keeps those of the sign-in', async () => {
      const { refresh_token } = await rp.signIn({ login_hint: 'al', scope: 'openid email' });
      const { id_token } = ok(await pipes.answering('roles', { role: 'reader' }, () => rp.refresh(refresh_token, { scope: 'openid' })));
      assertHas(decodeJwt(id_token), { team: 'blue', role: 'reader', name: 'User alice', hint: 'al' });
      assertHas(pipes.lastCall('profile').input, { subject: 'alice', grant_type: 'refresh_token', scope: 'openid email', role: undefined, 'request.refresh_token': undefined });
    });

    for (const [pipe, answer] of [['profile', refuse('disabled')], ['roles', refuse('no')], ['profile', { staff: false }]]) {
      test(`a refusal by ${typeof answer === 'function' ? pipe : 'required_claims'} ends the grant`, async () => {
        const { access_token, refresh_token } = await rp.signIn({ scope: 'openid offline_access' });
        assertError(await pipes.answering(pipe, answer, () => rp.refresh(refresh_token)), 400, 'invalid_grant');
        assert.equal(await rp.isActive(access_token), false);
        assertError(await rp.refresh(refresh_token), 400, 'invalid_grant');
      });
    }

    test('an outage loses nothing', async () => {
      const { refresh_token } = await rp.signIn();
      assertError(await pipes.answering('roles', reply(500), () => rp.refresh(refresh_token)), 503, 'temporarily_unavailable');
      ok(await rp.refresh(refresh_token));
    });
  });
}

test('an application can turn it off', async () => {
  const { refresh_token } = await op.rp('lax').signIn();
  assert.deepEqual(await pipes.during(async () => ok(await op.rp('lax').refresh(refresh_token))), []);
});
