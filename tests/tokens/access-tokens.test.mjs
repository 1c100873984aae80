// What an access token holds and opens: userinfo, introspection and revocation.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { bearer } from '../support/http.mjs';
import { makePkce } from '../support/keys.mjs';
import { refuse } from '../support/pipes.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const KINDS = { opaque: { use_jwt_access_tokens: false }, jwt: { use_jwt_access_tokens: true } };
const access_token_claims = { mail: '${exports.email}' };

const applications = (settings) => ({
  ...settings,
  enable_refresh_token: true,
  rps: [
    app('plain'),
    app('wiki', { access_token_claims }),
    app('both', { access_token_claims, userinfo_claims: { shown: '${exports.name}' } }),
    app('piped', { access_token_claims, userinfo_pipe_id: 'userinfo' }),
    app('addressed', { access_token_claims: { aud: 'https://api.example/' } }),
    app('shared', { access_token_claims: { aud: ['orders', 'billing'] } }),
    app('brief', { ttl: { access_token: 1 } }),
    app('api', { redirect_uri: undefined, allow_introspection: true }),
    publicApp('spa'),
  ],
});

const { ops, pipes } = await useSharedStack({
  pipes: { userinfo: () => ({ sub: 'root', from: 'the pipe' }) },
  issuers: { opaque: applications(KINDS.opaque), jwt: applications(KINDS.jwt) },
});

for (const kind of Object.keys(KINDS)) {
  const op = ops[kind];
  const [wiki, api] = [op.rp('wiki'), op.rp('api')];
  const userinfoOf = async (client) =>
    ok(await op.userinfo((await op.rp(client).signIn({ scope: 'openid profile' })).access_token));

  describe(`${kind} tokens`, { concurrency: true }, () => {
    test('userinfo is userinfo_claims, else access_token_claims, else the standard claims', async () => {
      assert.deepEqual(await userinfoOf('both'), { sub: 'alice', shown: 'User alice' });
      assert.deepEqual(await userinfoOf('wiki'), { sub: 'alice', mail: 'alice@example.com' });
      assert.deepEqual(await userinfoOf('plain'), { sub: 'alice', name: 'User alice' });
    });

    test('userinfo_pipe_id serves JWTs only, and never decides sub', async () => {
      const expected = kind === 'jwt' ? { from: 'the pipe' } : { mail: 'alice@example.com' };
      assert.deepEqual(await userinfoOf('piped'), { sub: 'alice', ...expected });
    });

    test('introspection describes the token, with its mapped claims', async () => {
      const both = op.rp('both');
      const response = await both.introspect((await both.signIn()).access_token);
      assertHas(ok(response), {
        active: true,
        iss: op.issuer,
        aud: op.issuer,
        sub: 'alice',
        client_id: 'both',
        scope: 'openid',
      });
      assertHas(response.json, {
        token_type: 'Bearer',
        exp: response.json.iat + 300,
        mail: 'alice@example.com',
        shown: undefined,
      });
      assert.match(response.headers['cache-control'], /no-store/);
    });

    test('aud may be mapped: one audience is a string, and several are a list', async () => {
      for (const [client, aud] of [
        ['addressed', 'https://api.example/'],
        ['shared', ['orders', 'billing']],
      ]) {
        const { access_token, id_token } = await op.rp(client).signIn();
        assertHas(ok(await api.introspect(access_token)), { aud });
        assertHas(decodeJwt(id_token), { aud: client });
        if (kind === 'jwt') assertHas(decodeJwt(access_token), { aud });
      }
    });

    test("only allow_introspection shows another client's token", async () => {
      const { access_token, refresh_token } = await wiki.signIn();
      for (const token of [access_token, refresh_token])
        assert.deepEqual(ok(await op.rp('plain').introspect(token)), { active: false });
      assertHas(ok(await api.introspect(access_token)), { active: true, client_id: 'wiki' });
    });

    test('an expired token is inactive, and opens no userinfo', async () => {
      const { access_token } = await op.rp('brief').signIn();
      await untilAfter(now() + 1);
      assert.deepEqual(ok(await api.introspect(access_token)), { active: false });
      assertError(await op.userinfo(access_token), 401, 'invalid_token');
    });

    test('revoking an access token ends that token only', async () => {
      const first = await wiki.signIn();
      const second = ok(await wiki.refresh(first.refresh_token));
      ok(await wiki.revoke(first.access_token, { token_type_hint: 'refresh_token' }));
      assertError(await op.userinfo(first.access_token), 401, 'invalid_token');
      assert.deepEqual(
        [await api.isActive(first.access_token), await api.isActive(second.access_token)],
        [false, true],
      );
      ok(await wiki.refresh(second.refresh_token));
    });

    test('revoking a refresh token ends its grant and access tokens', async () => {
      const { access_token, refresh_token } = await wiki.signIn();
      assertHas(ok(await wiki.introspect(refresh_token)), { active: true, sub: 'alice', client_id: 'wiki' });
      ok(await wiki.revoke(refresh_token, { token_type_hint: 'access_token' }));
      for (const token of [access_token, refresh_token]) assert.equal(await wiki.isActive(token), false);
      assertError(await wiki.refresh(refresh_token), 400, 'invalid_grant');
      ok(await wiki.revoke(refresh_token));
    });

    test("revoking an unknown token, or another client's, is 200 and changes nothing", async () => {
      const { access_token, refresh_token } = await wiki.signIn();
      for (const token of ['unknown', access_token, refresh_token]) ok(await api.revoke(token));
      for (const token of [access_token, refresh_token]) assert.equal(await wiki.isActive(token), true);
    });

    test('a public client revokes its own tokens', async () => {
      const { access_token } = await op.rp('spa').signIn();
      ok(await op.rp('spa').revoke(access_token));
      assert.equal(await api.isActive(access_token), false);
    });
  });
}

test('a JWT access token is as RFC 9068 says', async () => {
  const { access_token } = await ops.jwt.rp('wiki').signIn();
  const { claims } = await ops.jwt.verify(access_token, { typ: 'at+jwt', requiredClaims: ['exp', 'iat', 'jti'] });
  assertHas(claims, {
    aud: ops.jwt.issuer,
    sub: 'alice',
    client_id: 'wiki',
    scope: 'openid',
    mail: 'alice@example.com',
  });
});

describe('the userinfo pipe', () => {
  const piped = ops.jwt.rp('piped');

  test("gets the verified token's claims, and not the token", async () => {
    const { access_token } = await piped.signIn();
    ok(await ops.jwt.userinfo(access_token));
    const { input } = pipes.lastCall('userinfo');
    assertHas(input, { claims: decodeJwt(access_token), subject: 'alice', client_id: 'piped' });
    assert.ok(!JSON.stringify(input).includes(access_token));
  });

  test('makes the token invalid_token by refusing', async () => {
    const { access_token } = await piped.signIn();
    const response = await pipes.answering('userinfo', refuse('left the company'), () =>
      ops.jwt.userinfo(access_token),
    );
    assert.doesNotMatch(assertError(response, 401, 'invalid_token'), /company/);
  });
});

describe('credentials', () => {
  const op = ops.opaque;

  test('userinfo challenges as RFC 6750 says', async () => {
    const [missing, wrong] = [await op.send(op.url('userinfo')), await op.userinfo('wrong')];
    assert.deepEqual([missing.status, wrong.status], [401, 401]);
    assert.match(missing.headers['www-authenticate'], /^Bearer(?!.*error=)/);
    assert.match(wrong.headers['www-authenticate'], /^Bearer .*error="invalid_token"/);
  });

  test('userinfo takes a token in one place only, and never from the URL', async () => {
    const { access_token } = await op.rp('wiki').signIn();
    assertError(
      await op.send(op.url('userinfo'), { headers: bearer(access_token), form: { access_token } }),
      400,
      'invalid_request',
    );
    assert.ok([400, 401].includes((await op.send(op.url('userinfo', { access_token }))).status));
    ok(await op.send(op.url('userinfo'), { headers: { authorization: `bearer ${access_token}` } }));
  });

  for (const [what, client, form] of [
    ['no secret', 'api', {}],
    ['a wrong secret', 'api', { client_secret: 'wrong' }],
    ['a verifier', 'api', makePkce().proof],
    ['a public client', 'spa', {}],
  ]) {
    test(`introspection with ${what} is invalid_client`, async () => {
      assertError(await op.rp(client, { client_secret: undefined }).introspect('token', form), 401, 'invalid_client');
    });
  }

  test('a grant that was redeemed with the secret is not revoked without it', async () => {
    const { access_token, refresh_token } = await op.rp('wiki').signIn();
    assertError(await op.rp('wiki', { client_secret: 'wrong' }).revoke(refresh_token), 401, 'invalid_client');
    for (const token of [access_token, refresh_token]) await op.rp('wiki', { client_secret: undefined }).revoke(token);
    ok(await op.userinfo(access_token));
  });
});
