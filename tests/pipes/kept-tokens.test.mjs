// Refresh tokens that pipes keep, when the store forgets: at a restart, or as records expire.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { ClientKey } from '../support/client-key.mjs';
import { assertError, ok } from '../support/expect.mjs';
import { reply } from '../support/pipes.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const { op, pipes, envoy } = await useSharedStack({
  pipes: tokenKeeper(),
  config: {
    ttl: { access_token: 1 },
    rps: [
      app('wiki', KEPT_BY_PIPES),
      publicApp('spa', KEPT_BY_PIPES),
      publicApp('migrating', { refresh_token_resolve_pipe_id: 'resolve' }),
      app('migrating-server', { refresh_token_resolve_pipe_id: 'resolve' }),
    ],
  },
});
const [wiki, spa, anonymous] = [op.rp('wiki'), op.rp('spa'), op.rp('wiki', { client_secret: undefined })];
const [KEY, OTHER_KEY] = [new ClientKey(), new ClientKey()];
const OFFLINE = { scope: 'openid offline_access' };

const assertRefused = (response) => assertError(response, 400, 'invalid_grant');
const refreshed = async (rp, { refresh_token }) => ok(await rp.refresh(refresh_token));
const withKey = (rp, { refresh_token }, key) => rp.refresh(refresh_token, {}, key.proof(op.url('token')));
const logOut = ({ id_token }) => op.browser().open(op.url('logout', { id_token_hint: id_token }));
const accessTokensExpire = () => untilAfter(now() + 1);

describe('while the store lasts', () => {
  test('a request with no secret does not reach the pipe, however old the access token is', async () => {
    const tokens = [await wiki.signIn(), await refreshed(wiki, await wiki.signIn())];
    await accessTokensExpire();
    for (const { refresh_token } of tokens) {
      const calls = await pipes.during(async () => assertError(await anonymous.refresh(refresh_token), 401, 'invalid_client'));
      assert.deepEqual(calls, []);
      ok(await wiki.refresh(refresh_token));
    }
  });

  test('nor does one for a foreign token', async () => {
    const rp = op.rp('migrating-server', { client_secret: undefined });
    assert.deepEqual(await pipes.during(async () => assertError(await rp.refresh('legacy'), 401, 'invalid_client')), []);
  });

  for (const [what, parameters] of Object.entries({ 'a grant': {}, 'an offline grant': OFFLINE })) {
    test(`the first proof binds ${what}, even if the persist pipe will not take it again`, async () => {
      const first = await spa.signIn(parameters);
      const bound = ok(await pipes.answering('persist', reply(409), () => withKey(spa, first, KEY)));
      await accessTokensExpire();
      assertRefused(await spa.refresh(bound.refresh_token));
      assertRefused(await withKey(spa, bound, OTHER_KEY));
      ok(await withKey(spa, bound, KEY));
    });
  }

  test('the first proof binds a foreign token', async () => {
    const rp = op.rp('migrating');
    const vouch = (refresh_token, action) =>
      pipes.answering('resolve', { subject: 'carol', client_id: rp.id, scope: 'openid', refresh_token }, action);
    const bound = ok(await vouch('second', () => withKey(rp, { refresh_token: 'first' }, KEY)));
    await accessTokensExpire();
    assertRefused(await vouch('third', () => rp.refresh(bound.refresh_token)));
    ok(await vouch('third', () => withKey(rp, bound, KEY)));
  });

  test("the owner's token ends a grant that a copy of it has bound", async () => {
    const owners = await spa.signIn();
    const thiefs = ok(await withKey(spa, owners, KEY));
    assertRefused(await spa.refresh(owners.refresh_token));
    assertRefused(await withKey(spa, thiefs, KEY));
    assert.equal(pipes.lastCall('revoke').input.refresh_token, thiefs.refresh_token);
  });

  test('a logout holds though the revoke pipe is down, and the next one tells it', async () => {
    const tokens = await wiki.signIn();
    ok(await pipes.answering('revoke', reply(500), () => logOut(tokens)));
    assertRefused(await wiki.refresh(tokens.refresh_token));
    const calls = await pipes.during(() => logOut(tokens));
    assert.deepEqual(calls.map(({ pipe, input }) => [pipe, input.refresh_token]), [['revoke', tokens.refresh_token]]);
  });
});

test('after a restart', async () => {
  const loggedOut = [await wiki.signIn(), await refreshed(wiki, await wiki.signIn())];
  const offline = await wiki.signIn(OFFLINE);
  const bound = ok(await withKey(spa, await spa.signIn(), KEY));
  const [first, later, widened] = [await wiki.signIn(), await refreshed(wiki, await wiki.signIn()), await wiki.signIn()];
  const [byPkce, leaving, left] = [await anonymous.signIn(), await wiki.signIn(), await wiki.signIn()];
  await accessTokensExpire();
  for (const tokens of [...loggedOut, offline]) await logOut(tokens);
  await envoy.restart();

  test('what a logout ended stays ended, and offline access goes on', async () => {
    for (const { refresh_token } of loggedOut) assertRefused(await wiki.refresh(refresh_token));
    await refreshed(wiki, offline);
  });

  test('a binding holds, and requests without the key cost its holder nothing', async () => {
    assertRefused(await spa.refresh(bound.refresh_token));
    assertRefused(await withKey(spa, bound, OTHER_KEY));
    ok(await withKey(spa, ok(await withKey(spa, bound, KEY)), KEY));
  });

  test('requests that are refused after the pipe has answered cost the client nothing', async () => {
    for (const { refresh_token } of [first, first, later]) assertError(await anonymous.refresh(refresh_token), 401, 'invalid_client');
    assertError(await wiki.refresh(widened.refresh_token, { scope: 'openid email' }), 400, 'invalid_scope');
    for (const tokens of [first, later, widened]) await refreshed(wiki, await refreshed(wiki, tokens));
  });

  test('a grant that was redeemed without the secret is refreshed without it', () => refreshed(anonymous, byPkce));

  test('a logout has the pipe forget the tokens that the provider has met again, or meets later', async () => {
    const { refresh_token } = await refreshed(wiki, leaving);
    await logOut(leaving);
    assert.equal(pipes.lastCall('revoke').input.refresh_token, refresh_token);

    await logOut(left);
    const calls = await pipes.during(async () => assertRefused(await wiki.refresh(left.refresh_token)));
    assert.deepEqual(calls.map(({ pipe }) => pipe), ['resolve', 'revoke']);
  });
});
