// No token passes as another kind, or at another issuer. The issuers here share keys, secrets and
// clients, so only their names keep them apart.
import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import { describe, test } from 'node:test';

import { decodeJwt, decodeProtectedHeader, SignJWT } from 'jose';

import { assertCallbackError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { makeKey, RSA_KEY } from '../support/keys.mjs';
import { PASSWORD } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const grant_types = ['authorization_code', 'refresh_token', 'client_credentials'];
const config = {
  enable_refresh_token: true,
  rps: [
    app('opaque', { grant_types }),
    // As like an ID token as an access token can be made, and the other way round.
    app('jwt', {
      grant_types,
      use_jwt_access_tokens: true,
      access_token_headers: { alg: 'RS256' },
      access_token_claims: { aud: 'jwt' },
    }),
  ],
};
const { ops } = await useSharedStack({ issuers: { home: config, away: config, 'home/nested': config } });
const { home, away } = ops;

const cookies = (browser) => browser.jar.getCookiesSync(home.url('authorize'));

async function credentials(rp) {
  const browser = home.browser();
  const { access_token, refresh_token, id_token } = await rp.signIn({}, { browser });
  const machine_token = ok(await rp.clientCredentials()).access_token;
  const code = await rp.code({}, { browser });
  const cookieValues = Object.fromEntries(cookies(browser).map(({ key, value }) => [`the cookie ${key}`, value]));
  return { browser, all: { code, access_token, refresh_token, id_token, machine_token, ...cookieValues } };
}

// Each place that takes a credential: the kinds that belong there, and whether it took one.
const USES = {
  'the code grant': [['code'], async (rp, value) => (await rp.redeem(value)).status === 200],
  'the refresh grant': [['refresh_token'], async (rp, value) => (await rp.refresh(value)).status === 200],
  userinfo: [['access_token'], async (rp, value) => (await rp.op.userinfo(value)).status === 200],
  introspection: [['access_token', 'refresh_token', 'machine_token'], (rp, value) => rp.isActive(value)],
  id_token_hint: [['id_token'], async (rp, id_token_hint) => (await rp.start({ id_token_hint })).asksForPassword],
};

async function taken(rp, all, takes) {
  const kinds = [];
  for (const [kind, value] of Object.entries(all)) if (await takes(rp, value)) kinds.push(kind);
  return kinds;
}

for (const client of ['opaque', 'jwt']) {
  describe(`with ${client} access tokens`, () => {
    for (const [place, [belonging, takes]] of Object.entries(USES)) {
      test(`${place} takes ${belonging.join(', ')} of its own issuer, and nothing else`, async () => {
        const { all } = await credentials(home.rp(client));
        for (const other of [away, ops['home/nested']]) assert.deepEqual(await taken(other.rp(client), all, takes), []);
        assert.deepEqual(await taken(home.rp(client), all, takes), belonging);
      });
    }

    test('revoking at another issuer changes nothing', async () => {
      const { all } = await credentials(home.rp(client));
      for (const value of Object.values(all)) ok(await away.rp(client).revoke(value));
      assert.deepEqual(await taken(home.rp(client), all, USES.introspection[1]), USES.introspection[0]);
    });

    test('no token serves as the session cookie', async () => {
      const { browser, all } = await credentials(home.rp(client));
      for (const value of [all.code, all.access_token, all.refresh_token]) {
        const cookie = cookies(browser)
          .map(({ key }) => `${key}=${value}`)
          .join('; ');
        const page = await home
          .rp(client)
          .start({ prompt: 'none' }, { browser: home.browser({ headers: { cookie } }) });
        assertCallbackError(page, 'login_required');
      }
    });
  });
}

describe('a JWT access token is refused', async () => {
  const { access_token } = await home.rp('jwt').signIn();
  const [header, claims] = [decodeProtectedHeader(access_token), decodeJwt(access_token)];
  const encoded = (...parts) => parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
  const [symmetric, publicPem] = [
    encoded({ ...header, alg: 'HS256' }, claims),
    RSA_KEY.publicKey.export({ type: 'spki', format: 'pem' }),
  ];
  const foreign = makeKey('rsa');

  for (const [what, token] of Object.entries({
    'with alg none': `${encoded({ ...header, alg: 'none' }, claims)}.`,
    'with changed claims': `${encoded(header, { ...claims, sub: 'root' })}.${access_token.split('.')[2]}`,
    'with the public key as an HMAC secret': `${symmetric}.${createHmac('sha256', publicPem).update(symmetric).digest('base64url')}`,
    'with a key of its own': await new SignJWT(claims)
      .setProtectedHeader({ ...header, jwk: foreign.publicJwk })
      .sign(foreign.privateKey),
    'with a fourth part': `${access_token}.x`,
  })) {
    test(what, async () => {
      for (const place of ['userinfo', 'introspection'])
        assert.equal(await USES[place][1](home.rp('jwt'), token), false);
    });
  }
});

describe('in one browser', () => {
  test('each issuer has a session of its own', async () => {
    const browser = home.browser();
    const rps = Object.values(ops).map((op) => op.rp('opaque'));
    for (const rp of rps) await rp.code({}, { browser, user: rp.op.issuer });
    await browser.open(away.url('logout')).then((page) => page.press('confirm'));

    for (const rp of rps) {
      const page = await rp.start({ prompt: 'none' }, { browser });
      if (rp.op === away) assertCallbackError(page, 'login_required');
      else assert.equal(decodeJwt(ok(await rp.redeem(codeOf(page))).id_token).sub, rp.op.issuer);
    }
  });

  test("one issuer's cookies and sign-in form mean nothing to another", async () => {
    const [here, there] = [home.browser(), away.browser()];
    const { fields } = (await home.rp('opaque').start({}, { browser: here })).form('password');
    await home.rp('opaque').code({}, { browser: here });
    await away.rp('opaque').code({}, { browser: there });

    const names = there.jar.getCookiesSync(away.url('authorize')).map(({ key }) => key);
    const cookie = cookies(here)
      .map(({ value }, index) => `${names[index]}=${value}`)
      .join('; ');
    const browser = away.browser({ headers: { cookie } });
    assertCallbackError(await away.rp('opaque').start({ prompt: 'none' }, { browser }), 'login_required');
    assertErrorPage(
      await browser.open(away.url('login'), { form: { ...fields, username: 'alice', password: PASSWORD } }),
      400,
    );
  });
});
