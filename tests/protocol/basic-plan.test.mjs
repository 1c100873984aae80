// The behaviours that the OpenID Foundation's Basic and Form Post plans ask of a provider.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { bearer } from '../support/http.mjs';
import { sha256 } from '../support/keys.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const SCOPE_CLAIMS = {
  profile: {
    name: 'Alice Liddell',
    given_name: 'Alice',
    family_name: 'Liddell',
    locale: 'en-GB',
    updated_at: 1700000000,
  },
  email: { email: 'alice@example.com', email_verified: true },
  address: { address: { locality: 'Oxford', country: 'GB' } },
  phone: { phone_number: '+441865496000', phone_number_verified: false },
};
const PROTOCOL_CLAIMS = 'iss sub aud azp exp iat nbf jti auth_time nonce sid acr amr at_hash'.split(' ');

const { op } = await useSharedStack({
  pipes: { profile: () => Object.assign({ salary: 1 }, ...Object.values(SCOPE_CLAIMS)) },
  config: { enable_refresh_token: true, rps: [app('wiki', { pipe_id: 'profile' }), app('other')] },
});
const wiki = op.rp('wiki');

for (const response_mode of ['query', 'form_post']) {
  const request = (more) => ({ response_mode, state: 'the state', ...more });
  const signIn = (more, options) => wiki.signIn(request(more), options);

  /** Asserts that a page answers the application in this mode, with `state` and `iss`. */
  const delivered = (page) => {
    if (response_mode === 'query')
      assert.ok(page.status === 303 && page.location.startsWith(`${wiki.redirectUri}?`), `${page}`);
    else
      assertHas(
        { ...page.form('iss'), status: page.status },
        { status: 200, method: 'POST', action: wiki.redirectUri },
      );
    assertHas(page.callback, { state: 'the state', iss: op.issuer });
    assert.match(page.headers['cache-control'], /no-store/);
    return page;
  };
  const claimsAt = async (page) => decodeJwt(ok(await wiki.redeem(codeOf(delivered(page)))).id_token);
  const session = async () => {
    const browser = op.browser();
    const { id_token } = await signIn({}, { browser });
    return { browser, id_token, claims: decodeJwt(id_token), start: (more) => wiki.start(request(more), { browser }) };
  };

  describe(`response_mode=${response_mode}`, { concurrency: true }, () => {
    test('the code flow ends in a signed ID token for the user, the client and the nonce', async () => {
      const started = now();
      const response = await wiki.redeem(codeOf(delivered(await wiki.authorize(request({ nonce: 'n-0S6' })))));
      assertHas(ok(response), { token_type: 'Bearer', expires_in: 300, scope: 'openid' });
      assert.match(response.headers['cache-control'], /no-store/);

      const { header, claims } = await op.verify(response.json.id_token);
      assert.ok(header.alg === 'RS256' && header.kid);
      assertHas(claims, { sub: 'alice', aud: 'wiki', nonce: 'n-0S6', exp: claims.iat + 300 });
      assert.ok(started <= claims.auth_time && claims.auth_time <= claims.iat && claims.iat <= now());
      const atHash = sha256(response.json.access_token).subarray(0, 16).toString('base64url');
      assert.ok([undefined, atHash].includes(claims.at_hash));
    });

    test('the secret may be posted in the body', async () => {
      const anonymous = op.rp('wiki', { client_secret: undefined });
      assert.ok(ok(await anonymous.redeem(await wiki.code(request()), { client_secret: wiki.secret })).id_token);
    });

    test('codes have room for 128 bits, and differ', async () => {
      const codes = await Promise.all([wiki.code(request()), wiki.code(request())]);
      assert.notEqual(...codes);
      for (const code of codes) assert.match(code, /^[\w.~-]{22,}$/);
    });

    test('the ID token has no claim that was not asked for', async () => {
      const claims = decodeJwt((await signIn()).id_token);
      assert.deepEqual(
        Object.keys(claims).filter((name) => !PROTOCOL_CLAIMS.includes(name)),
        [],
      );
      assert.equal(claims.nonce, undefined);
    });

    test('a missing response_type is an error', async () => {
      const page = delivered(await wiki.start(request({ response_type: undefined })));
      assert.match(assertCallbackError(page, 'invalid_request'), /response_type/);
    });

    test('an unregistered redirect URI gets a page', async () => {
      const page = await wiki.start(request({ redirect_uri: 'https://evil.example/callback' }));
      assertErrorPage(page, 400, 'redirect_uri');
      assert.equal(page.find('form'), undefined);
    });

    test('userinfo answers GET, POST with the header, and POST with the token in the body', async () => {
      const { access_token } = await signIn();
      const headers = bearer(access_token);
      for (const options of [{ headers }, { method: 'POST', headers }, { form: { access_token } }]) {
        assert.deepEqual(ok(await op.send(op.url('userinfo'), options)), { sub: 'alice' });
      }
    });

    for (const scope of [
      ...Object.keys(SCOPE_CLAIMS).map((name) => `openid ${name}`),
      'phone email openid address profile',
    ]) {
      test(`scope "${scope}" gives its standard claims and no others`, async () => {
        const expected = Object.assign({ sub: 'alice' }, ...scope.split(' ').map((name) => SCOPE_CLAIMS[name]));
        assert.deepEqual(ok(await op.userinfo((await signIn({ scope })).access_token)), expected);
      });
    }

    test('the request may be posted', async () => {
      const page = await op.browser().open(op.url('authorize'), { form: wiki.parameters(request()) });
      assert.equal((await claimsAt(await page.signIn())).sub, 'alice');
    });

    for (const [name, value] of [
      ['unheard_of', 'value'],
      ['display', 'page'],
      ['display', 'popup'],
      ['login_hint', 'alice@example.com'],
      ['ui_locales', 'se fr-CA'],
      ['claims_locales', 'se'],
      ['acr_values', '1 2'],
      ['claims', '{"userinfo":{"name":{"essential":true}}}'],
      ['prompt', 'consent'],
    ]) {
      test(`${name}=${value} causes no error`, async () => assert.ok((await signIn({ [name]: value })).id_token));
    }

    for (const [name, value] of [
      ['prompt', 'login'],
      ['max_age', 1],
    ]) {
      test(`${name}=${value} forces a new sign-in, with a later auth_time`, async () => {
        const { claims, start } = await session();
        await untilAfter(claims.auth_time + 1);
        const page = await start({ [name]: value });
        assert.ok((await claimsAt(await page.signIn())).auth_time > claims.auth_time);
      });
    }

    for (const [name, value] of [
      ['prompt', 'none'],
      ['max_age', 10_000],
    ]) {
      test(`${name}=${value} uses the session, and keeps its auth_time`, async () => {
        const { claims, start } = await session();
        await untilAfter(claims.auth_time);
        assertHas(await claimsAt(await start({ [name]: value })), { sub: 'alice', auth_time: claims.auth_time });
      });
    }

    test('prompt=none without a session is login_required', async () => {
      assertCallbackError(delivered(await wiki.start(request({ prompt: 'none' }))), 'login_required');
    });

    test("id_token_hint of the session's user needs no page", async () => {
      const { id_token, start } = await session();
      assert.equal((await claimsAt(await start({ prompt: 'none', id_token_hint: id_token }))).sub, 'alice');
    });

    test('a reused code is invalid_grant, and revokes what it issued', async () => {
      const code = await wiki.code(request());
      const tokens = ok(await wiki.redeem(code));
      assertError(await wiki.redeem(code), 400, 'invalid_grant');
      assertError(await op.userinfo(tokens.access_token), 401, 'invalid_token');
      assertError(await wiki.refresh(tokens.refresh_token), 400, 'invalid_grant');
    });

    for (const [name, value] of [
      ['request', 'eyJhbGciOiJub25lIn0.e30.'],
      ['request_uri', 'https://wiki.example/request'],
    ]) {
      test(`${name} is refused by name`, async () => {
        assertCallbackError(delivered(await wiki.start(request({ [name]: value }))), `${name}_not_supported`);
      });
    }

    test('a refresh token works only for its client', async () => {
      const { refresh_token } = await signIn();
      assertError(await op.rp('other').refresh(refresh_token), 400, 'invalid_grant');
      ok(await wiki.refresh(refresh_token));
    });
  });
}
