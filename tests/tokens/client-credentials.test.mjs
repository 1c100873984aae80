// Tokens for machines: from the configuration alone, minted from a pipe's reply, or made by the pipe.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { makePkce, makeSecret } from '../support/keys.mjs';
import { refuse } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const API = 'https://api.example/';
const machine = (id, settings) => app(id, { redirect_uri: undefined, enable_refresh_token: true, ...settings });
const piped = { client_credentials_pipe_id: 'machines' };
const mapped = {
  access_token_claims: {
    tier: '${item.tier}',
    same: '${exports.tier}',
    job: '${request.job}',
    leak: '${request.client_secret}',
  },
};

const { op, pipes } = await useSharedStack({
  pipes: { machines: () => ({ scope: 'read write', tier: 'gold' }) },
  config: {
    rps: [
      machine('listed', { grant_types: 'client_credentials', scopes: ['read', 'write'] }),
      machine('unlisted', { grant_types: 'client_credentials' }),
      machine('opaque', { ...piped, ...mapped, resources: API, app_tag: 'batch' }),
      machine('jwt', { ...piped, ...mapped, use_jwt_access_tokens: true }),
      machine('capped', { ...piped, scopes: ['read', 'admin'] }),
      app('wiki'),
    ],
  },
});
const opaque = op.rp('opaque');

describe('scope', () => {
  for (const [client, asked, granted] of [
    ['listed', undefined, 'read write'],
    ['listed', 'write', 'write'],
    ['listed', 'read admin', 'read'],
    ['unlisted', undefined, undefined],
    ['opaque', undefined, 'read write'],
    ['opaque', 'admin', 'read write'],
    ['capped', 'read admin', 'read'],
  ]) {
    test(`${client} asks for ${asked ?? 'none'}, and gets ${granted ?? 'none'}`, async () => {
      const rp = op.rp(client);
      const tokens = ok(await rp.clientCredentials({ scope: asked }));
      assertHas(tokens, {
        scope: granted,
        token_type: 'Bearer',
        expires_in: 300,
        id_token: undefined,
        refresh_token: undefined,
      });
      assertHas(ok(await rp.introspect(tokens.access_token)), {
        active: true,
        scope: granted,
        client_id: client,
        sub: client,
      });
    });
  }

  for (const [client, scope] of [
    ['listed', 'admin'],
    ['unlisted', 'openid'],
  ]) {
    test(`${client} asks only for ${scope}, which it may not have`, async () => {
      assertError(await op.rp(client).clientCredentials({ scope }), 400, 'invalid_scope');
    });
  }

  for (const [client, result, granted] of [
    ['opaque', {}, undefined],
    ['opaque', { scope: ['a', 'b'] }, 'a b'],
    ['capped', {}, 'admin'],
    ['capped', { scope: '' }, undefined],
  ]) {
    test(`${client} asks for admin, the pipe says ${JSON.stringify(result)}, and it gets ${granted ?? 'none'}`, async () => {
      const response = await pipes.answering('machines', result, () =>
        op.rp(client).clientCredentials({ scope: 'admin' }),
      );
      assert.equal(ok(response).scope, granted);
    });
  }
});

describe('the pipe', () => {
  test('gets the request, without the secret', async () => {
    const form = { client_secret: opaque.secret, scope: 'read', resource: API, job: 'nightly' };
    ok(await op.rp('opaque', { client_secret: undefined }).clientCredentials(form));
    const { input } = pipes.lastCall('machines');
    assertHas(input, {
      client_id: 'opaque',
      scope: 'read',
      resource: API,
      'request.job': 'nightly',
      app_tag: ['batch'],
    });
    assert.ok(!JSON.stringify(input).includes(opaque.secret));
  });

  test('gives properties for the claims of a JWT or an opaque token', async () => {
    const issue = async (rp) => {
      const form = { job: 'nightly', client_secret: rp.secret };
      return ok(await op.rp(rp.id, { client_secret: undefined }).clientCredentials(form)).access_token;
    };
    const expected = { tier: 'gold', same: 'gold', job: 'nightly', leak: undefined, scope: 'read write' };
    assertHas((await op.verify(await issue(op.rp('jwt')), { typ: 'at+jwt' })).claims, {
      ...expected,
      sub: 'jwt',
      client_id: 'jwt',
    });
    assertHas(ok(await opaque.introspect(await issue(opaque))), expected);
  });

  test('may name the subject', async () => {
    const { access_token } = ok(
      await pipes.answering('machines', { subject: 'robot-7' }, () => opaque.clientCredentials()),
    );
    assertHas(ok(await opaque.introspect(access_token)), { sub: 'robot-7', client_id: 'opaque' });
  });

  test('may make the token itself, and nothing else of its reply is passed on', async () => {
    const finished = { access_token: makeSecret(), expires_in: 77, scope: 'theirs' };
    const response = await pipes.answering('machines', { ...finished, note: 'private' }, () =>
      opaque.clientCredentials(),
    );
    assert.deepEqual(ok(response), { ...finished, token_type: 'Bearer' });
  });

  test('refuses with unauthorized_client, and its message stays private', async () => {
    const response = await pipes.answering('machines', refuse('unpaid bill'), () => opaque.clientCredentials());
    assert.doesNotMatch(assertError(response, 400, 'unauthorized_client'), /unpaid/);
  });
});

describe('the grant', () => {
  for (const [what, form] of Object.entries({
    'no secret': {},
    'a wrong secret': { client_secret: 'wrong' },
    'a verifier': makePkce().proof,
  })) {
    test(`with ${what} is invalid_client, and the pipe is not asked`, async () => {
      const attempt = () => op.rp('opaque', { client_secret: undefined }).clientCredentials(form);
      assert.deepEqual(await pipes.during(async () => assertError(await attempt(), 401, 'invalid_client')), []);
    });
  }

  test('is closed to an application with neither the pipe nor the grant type', async () => {
    assertError(await op.rp('wiki').clientCredentials(), 400, 'unauthorized_client');
  });

  test('gives a token that opens no userinfo, even with the scope openid', async () => {
    const { access_token } = ok(
      await pipes.answering('machines', { scope: 'openid' }, () => opaque.clientCredentials()),
    );
    assert.ok([401, 403].includes((await op.userinfo(access_token)).status));
  });

  for (const client of ['opaque', 'jwt']) {
    test(`gives ${client} tokens that are revoked one by one`, async () => {
      const rp = op.rp(client);
      const [first, second] = [ok(await rp.clientCredentials()), ok(await rp.clientCredentials())];
      ok(await rp.revoke(first.access_token));
      assert.deepEqual([await rp.isActive(first.access_token), await rp.isActive(second.access_token)], [false, true]);
    });
  }
});
