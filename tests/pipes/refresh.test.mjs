// Refresh tokens that an operator's persist, resolve and revoke pipes keep.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { makePkce } from '../support/keys.mjs';
import { refuse } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const claims = { id_token_claims: { email: '${exports.email}', plan: '${exports.plan}', grant: '${exports.grant}' } };

const { op, ops, pipes, envoy } = await useSharedStack({
  pipes: tokenKeeper(),
  config: {
    rps: [
      app('wiki', { ...KEPT_BY_PIPES, ...claims }),
      app('other', KEPT_BY_PIPES),
      app('brief', { ...KEPT_BY_PIPES, ttl: { refresh_token: 1 } }),
      app('irrevocable', { ...KEPT_BY_PIPES, refresh_token_revoke_pipe_id: undefined }),
      app('copied', { ...KEPT_BY_PIPES, refresh_token_resolve_pipe_id: undefined }),
      app('migrating', { refresh_token_resolve_pipe_id: 'resolve' }),
      app('built-in', { enable_refresh_token: true }),
    ],
  },
  issuers: { second: { rps: [app('wiki', KEPT_BY_PIPES)] } },
});
const wiki = op.rp('wiki');
const assertRefused = (response) => assertError(response, 400, 'invalid_grant');
const resolving = (result, action) => pipes.answering('resolve', result, action);

/** Signs in, and returns the tokens with the `grant` that the persist pipe was sent. */
async function kept(rp = wiki, parameters = {}) {
  return { ...(await rp.signIn(parameters)), grant: pipes.lastCall('persist').input.grant };
}

describe('persist', () => {
  test('gets the token, its expiry and a grant that shows nothing', async () => {
    const { refresh_token, id_token, grant } = await kept();
    const { input } = pipes.lastCall('persist');
    assertHas(input, { refresh_token, client_id: 'wiki', subject: 'alice', sid: decodeJwt(id_token).sid });
    assert.ok(Math.abs(input.expires_at - decodeJwt(id_token).iat - 30 * 86_400) <= 60, `${input.expires_at}`);
    assert.doesNotMatch(grant + Buffer.from(grant, 'base64url').toString('latin1'), /alice/);
  });

  test('without a resolve pipe, gets a copy of each token that the provider rotates', async () => {
    const copied = op.rp('copied');
    const first = await kept(copied);
    const { refresh_token } = ok(await copied.refresh(first.refresh_token));
    assert.notEqual(refresh_token, first.refresh_token);
    assertHas(pipes.lastCall('persist').input, { refresh_token });
    ok(await copied.revoke(refresh_token));
    assertHas(pipes.lastCall('revoke').input, { refresh_token });
    assertRefused(await copied.refresh(refresh_token));
  });

  test('keeps a token that it refuses from the client', async () => {
    const code = await wiki.code();
    const response = await pipes.answering('persist', refuse('too many devices'), () => wiki.redeem(code));
    assert.doesNotMatch(assertError(response, 503, 'temporarily_unavailable'), /devices/);
  });
});

describe('resolve', () => {
  test('makes the next token, which is not sent to persist', async () => {
    const first = await kept(wiki, { scope: 'openid email' });
    let next;
    const calls = await pipes.during(async () => (next = ok(await wiki.refresh(first.refresh_token))));
    assert.deepEqual(
      calls.map(({ pipe }) => pipe),
      ['resolve'],
    );
    assertHas(calls[0].input, { refresh_token: first.refresh_token, client_id: 'wiki' });

    const { sub, sid, auth_time } = decodeJwt(first.id_token);
    assertHas((await op.verify(next.id_token)).claims, {
      sub,
      sid,
      auth_time,
      email: 'alice@example.com',
      grant: undefined,
    });
    assertHas(ok(await op.userinfo(next.access_token)), { email: 'alice@example.com' });
    ok(await wiki.refresh(next.refresh_token));
    assertRefused(await wiki.refresh(first.refresh_token));
  });

  test('may update the state, and leave the client its own token', async () => {
    const { refresh_token, grant } = await kept();
    const next = ok(
      await resolving({ grant, plan: 'gold', email: 'new@example.com' }, () => wiki.refresh(refresh_token)),
    );
    assert.ok([undefined, refresh_token].includes(next.refresh_token));
    assertHas(decodeJwt(next.id_token), { plan: 'gold', email: 'new@example.com' });
  });

  test("cannot change a grant's user or scope", async () => {
    const { refresh_token, grant } = await kept();
    const next = ok(
      await resolving({ grant, subject: 'root', scope: 'openid email' }, () => wiki.refresh(refresh_token)),
    );
    assert.deepEqual([decodeJwt(next.id_token).sub, next.scope], ['alice', 'openid']);
  });

  test('a wider scope is invalid_scope', async () => {
    const { refresh_token, grant } = await kept();
    assertError(
      await resolving({ grant }, () => wiki.refresh(refresh_token, { scope: 'openid email' })),
      400,
      'invalid_scope',
    );
  });

  const foreign = { subject: 'carol', client_id: 'migrating', scope: 'openid email admin', refresh_token: 'next' };

  test('vouches for a token that the provider never made, within the scopes of the client', async () => {
    const tokens = ok(
      await resolving({ ...foreign, email: 'c@example.com' }, () => op.rp('migrating').refresh('legacy')),
    );
    assertHas(tokens, { refresh_token: 'next', scope: 'openid email' });
    assert.deepEqual(ok(await op.userinfo(tokens.access_token)), { sub: 'carol', email: 'c@example.com' });
  });

  test("without a persist pipe, never sees the provider's own tokens", async () => {
    const migrating = op.rp('migrating');
    const { refresh_token } = await migrating.signIn();
    assert.deepEqual(await pipes.during(async () => ok(await migrating.refresh(refresh_token))), []);
  });

  for (const [what, result] of Object.entries({
    "another client's grant": async () => ({ grant: (await kept(op.rp('other'))).grant }),
    "another issuer's grant": async () => ({ grant: (await kept(ops.second.rp('wiki'))).grant }),
    "another client's foreign token": () => foreign,
    'an access token in place of a grant': async () => ({ grant: (await kept()).access_token }),
    'a foreign token with no client': () => ({ subject: 'carol', scope: 'openid' }),
    'an empty reply': () => ({}),
  })) {
    test(`${what} gives no tokens`, async () => {
      const response = await resolving(await result(), () => wiki.refresh('token'));
      assert.match(response.json.error ?? response.text, /^(invalid_grant|temporarily_unavailable)$/);
    });
  }

  test('an expired grant is refused, though the pipe still has it', async () => {
    const { refresh_token } = await kept(op.rp('brief'));
    await untilAfter(now() + 1);
    assertRefused(await op.rp('brief').refresh(refresh_token));
  });

  test('the grant is refreshed the way it was redeemed', async () => {
    const anonymous = op.rp('wiki', { client_secret: undefined });
    const { refresh_token, grant } = await kept();
    assertError(await resolving({ grant }, () => anonymous.refresh(refresh_token)), 401, 'invalid_client');
    ok(await anonymous.refresh((await anonymous.signIn()).refresh_token));
  });

  test('a foreign token needs the secret of a client that has one', async () => {
    const anonymous = op.rp('migrating', { client_secret: undefined });
    assertError(await resolving(foreign, () => anonymous.refresh('legacy', makePkce().proof)), 401, 'invalid_client');
  });

  test('is not asked for a wrong secret, nor by introspection', async () => {
    const { refresh_token } = await kept();
    const calls = await pipes.during(async () => {
      assertError(await op.rp('wiki', { client_secret: 'wrong' }).refresh(refresh_token), 401, 'invalid_client');
      assert.equal(await wiki.isActive(refresh_token), false);
    });
    assert.deepEqual(calls, []);
  });
});

describe('revoke', () => {
  test('is told the token and the client', async () => {
    const { refresh_token } = await kept();
    ok(await wiki.revoke(refresh_token));
    assertHas(pipes.lastCall('revoke').input, { refresh_token, client_id: 'wiki' });
    assertRefused(await wiki.refresh(refresh_token));
  });

  test('is told when a reused code ends the grant', async () => {
    const code = await wiki.code();
    const { refresh_token } = ok(await wiki.redeem(code));
    assertRefused(await wiki.redeem(code));
    assertHas(pipes.lastCall('revoke').input, { refresh_token });
  });

  test("ends the grant's access tokens, also for a token of the pipe's making", async () => {
    const { access_token, refresh_token } = ok(await wiki.refresh((await kept()).refresh_token));
    ok(await wiki.revoke(refresh_token));
    assert.equal(await wiki.isActive(access_token), false);
  });

  test('is told of the latest token when a replaced one is revoked', async () => {
    const first = await kept();
    const { refresh_token } = ok(await wiki.refresh(first.refresh_token));
    const calls = await pipes.during(async () => ok(await wiki.revoke(first.refresh_token)));
    assert.ok(calls.some(({ input }) => input.refresh_token === refresh_token));
  });

  test('is not told of access tokens', async () => {
    const { access_token } = await kept();
    assert.deepEqual(await pipes.during(async () => ok(await wiki.revoke(access_token))), []);
    assert.equal(await wiki.isActive(access_token), false);
  });

  test('may refuse a token that it does not know, which is still 200', async () => {
    ok(await pipes.answering('revoke', refuse('unknown token', 404), () => wiki.revoke('unknown')));
  });

  test('missing beside a resolve pipe, makes revocation unsupported_token_type', async () => {
    const rp = op.rp('irrevocable');
    assertError(await rp.revoke((await kept(rp)).refresh_token), 400, 'unsupported_token_type');
  });
});

test('a token that the pipes keep outlives a restart, which revives nothing and ends the built-in ones', async () => {
  const [first, builtIn] = [await kept(), await op.rp('built-in').signIn()];
  const rotated = ok(await wiki.refresh((await kept()).refresh_token));
  ok(await wiki.revoke(first.access_token));
  await envoy.restart();

  for (const { refresh_token } of [first, rotated]) {
    const next = ok(await wiki.refresh(refresh_token));
    assertHas((await op.verify(next.id_token)).claims, { sub: 'alice', email: 'alice@example.com' });
    assert.equal(ok(await op.userinfo(next.access_token)).sub, 'alice');
  }
  assertRefused(await op.rp('built-in').refresh(builtIn.refresh_token));
  assertError(await op.userinfo(first.access_token), 401, 'invalid_token');
});
