// Refresh tokens that the provider keeps itself.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const { op, ops } = await useSharedStack({
  pipes: { profile: () => ({ team: 'blue' }) },
  config: {
    enable_refresh_token: true,
    refresh_reuse_grace: '5m',
    rps: [
      app('wiki', { pipe_id: 'profile', id_token_claims: { team: '${item.team}', tenant: '${request.tenant}' } }),
      publicApp('spa'),
      app('none', { enable_refresh_token: false }),
      app('unlisted', { grant_types: 'authorization_code' }),
      app('brief', { ttl: { refresh_token: 3 } }),
    ],
  },
  issuers: {
    hasty: { enable_refresh_token: true, refresh_reuse_grace: 1, rps: [app('wiki'), app('other')] },
    fleeting: { enable_refresh_token: true, ttl: { session: 3, code: 3 }, rps: [app('wiki')] },
  },
});
const wiki = op.rp('wiki');
const anonymous = op.rp('wiki', { client_secret: undefined });
const assertDead = async (rp, token) => assertError(await rp.refresh(token), 400, 'invalid_grant');

describe('a refresh token', { concurrency: true }, () => {
  for (const client of ['none', 'unlisted']) {
    test(`is neither given to nor taken from the client "${client}"`, async () => {
      assert.equal((await op.rp(client).signIn()).refresh_token, undefined);
      assertError(await op.rp(client).refresh('token'), 400, 'unauthorized_client');
    });
  }

  test('rotates, and gives new tokens about the same sign-in', async () => {
    const first = await wiki.signIn({ nonce: 'once', tenant: 'acme' });
    const { sub, sid, auth_time, iat } = decodeJwt(first.id_token);
    await untilAfter(iat);
    const next = ok(await wiki.refresh(first.refresh_token));
    for (const name of ['access_token', 'refresh_token']) assert.notEqual(next[name], first[name]);

    const { claims } = await op.verify(next.id_token);
    assertHas(claims, { sub, sid, auth_time, aud: 'wiki', team: 'blue', tenant: 'acme' });
    assert.ok(claims.iat > iat && [undefined, 'once'].includes(claims.nonce));
    for (const { access_token } of [first, next]) ok(await op.userinfo(access_token));
  });

  test('may be retried when the reply was lost', async () => {
    const { refresh_token } = await wiki.signIn();
    ok(await wiki.refresh(refresh_token));
    ok(await wiki.refresh(ok(await wiki.refresh(refresh_token)).refresh_token));
  });

  test('serves tabs that refresh together, and each can go on', async () => {
    const { refresh_token } = await wiki.signIn();
    const tabs = await Promise.all(Array.from({ length: 8 }, () => wiki.refresh(refresh_token)));
    for (const tab of tabs) ok(await wiki.refresh(ok(tab).refresh_token));
  });

  for (const generations of [1, 3]) {
    test(`reused after the grace, ${generations} rotations on, revokes its family and no other`, async () => {
      const rp = ops.hasty.rp('wiki');
      const browser = ops.hasty.browser();
      const [first, unrelated] = [await rp.signIn({}, { browser }), await rp.signIn({}, { browser })];
      let latest = first;
      for (let count = 0; count < generations; count++) latest = ok(await rp.refresh(latest.refresh_token));
      await untilAfter(now() + 1);

      await assertDead(ops.hasty.rp('other'), first.refresh_token);
      assert.equal(await rp.isActive(latest.access_token), true, 'another client revoked it');
      await assertDead(rp, first.refresh_token);
      await assertDead(rp, latest.refresh_token);
      assert.equal(await rp.isActive(latest.access_token), false);
      ok(await rp.refresh(unrelated.refresh_token));
    });
  }

  test('that was altered is refused, and revokes nothing', async () => {
    const { refresh_token } = await wiki.signIn();
    const at = refresh_token.length - 8;
    await assertDead(
      wiki,
      refresh_token.slice(0, at) + (refresh_token[at] === 'A' ? 'B' : 'A') + refresh_token.slice(at + 1),
    );
    ok(await wiki.refresh(refresh_token));
  });

  test("expires with its grant's first token, however often it rotates", async () => {
    const brief = op.rp('brief');
    const { refresh_token, id_token } = await brief.signIn();
    const { iat } = decodeJwt(id_token);
    await untilAfter(iat + 1);
    // On a slow machine it has expired already, which leads to the same end.
    const latest = (await brief.refresh(refresh_token)).json.refresh_token ?? refresh_token;
    await untilAfter(iat + 3);
    await assertDead(brief, latest);
  });

  test('outlives its code, and a session that merely expired', async () => {
    const rp = ops.fleeting.rp('wiki');
    const { refresh_token } = await rp.signIn();
    await untilAfter(now() + 3);
    ok(await rp.refresh(refresh_token));
  });

  test('narrows the scope of one access token, and never widens it', async () => {
    const { refresh_token } = await wiki.signIn({ scope: 'openid email' });
    assertError(await wiki.refresh(refresh_token, { scope: 'openid email profile' }), 400, 'invalid_scope');

    const narrow = ok(await wiki.refresh(refresh_token, { scope: 'openid' }));
    assert.equal(narrow.scope, 'openid');
    assert.deepEqual(ok(await op.userinfo(narrow.access_token)), { sub: 'alice' });
    const whole = ok(await wiki.refresh(narrow.refresh_token));
    assert.equal(ok(await op.userinfo(whole.access_token)).email, 'alice@example.com');
  });
});

describe('a grant is refreshed the way it was redeemed', () => {
  const { challenge, proof } = makePkce();
  const redeemedBy = async (rp) => ok(await rp.redeem(await rp.code(challenge), proof)).refresh_token;

  test('with the secret, which no verifier replaces', async () => {
    const token = await redeemedBy(wiki);
    assertError(await anonymous.refresh(token, proof), 401, 'invalid_client');
    assertError(await anonymous.refresh(ok(await wiki.refresh(token)).refresh_token), 401, 'invalid_client');
  });

  test('without it, though a wrong secret is still wrong', async () => {
    const token = await redeemedBy(anonymous);
    assertError(await anonymous.refresh(token, { client_secret: 'wrong' }), 401, 'invalid_client');
    ok(await anonymous.refresh(ok(await anonymous.refresh(token)).refresh_token));
  });

  test('by a public client, and by no other', async () => {
    const token = await redeemedBy(op.rp('spa'));
    await assertDead(anonymous, token);
    ok(await op.rp('spa').refresh(token));
  });
});
