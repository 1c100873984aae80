// DPoP (RFC 9449): tokens that work only with a proof from the client's key.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { ClientKey } from '../support/client-key.mjs';
import { assertCallbackError, assertError, assertHas, codeOf, ok } from '../support/expect.mjs';
import { approvedDevice, EVERY_GRANT, poll, push, pushedUrl, signInAt } from '../support/flows.mjs';
import { bearer, mergeOptions } from '../support/http.mjs';
import { makePkce, sha256 } from '../support/keys.mjs';
import { connect } from '../support/library.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';
import { now } from '../support/wait.mjs';

const kept = new Map();
const { op, pipes } = await useStack({
  pipes: {
    persist: ({ refresh_token, grant }) => void kept.set(refresh_token, grant),
    resolve: ({ refresh_token }) => ({ grant: kept.get(refresh_token) }),
    vendor: () => ({ access_token: 'made-elsewhere', expires_in: 60 }),
  },
  config: {
    enable_refresh_token: true,
    rps: [
      app('wiki', { grant_types: EVERY_GRANT, allow_introspection: true }),
      publicApp('spa', { use_jwt_access_tokens: true }),
      publicApp('kept', { refresh_token_persist_pipe_id: 'persist', refresh_token_resolve_pipe_id: 'resolve' }),
      app('bank', { grant_types: EVERY_GRANT, dpop_bound_access_tokens: true }),
      app('resold', { client_credentials_pipe_id: 'vendor' }),
    ],
  },
});
const [wiki, bank] = [op.rp('wiki'), op.rp('bank')];
const [TOKEN, USERINFO, PAR] = ['token', 'userinfo', 'par'].map((endpoint) => op.url(endpoint));

const [key, otherKey] = [new ClientKey(), new ClientKey()];
const cnf = { jkt: await key.thumbprint() };

const assertBadProof = (response) => assertError(response, 400, 'invalid_dpop_proof');
const assertBound = async ({ access_token }, expected = cnf) =>
  assertHas(ok(await wiki.introspect(access_token)), { active: true, token_type: 'DPoP', cnf: expected });

async function boundTokens(rp) {
  const { challenge, proof } = makePkce();
  return ok(await rp.redeem(await rp.code(challenge), proof, key.proof(TOKEN)));
}

describe('openid-client', () => {
  for (const id of ['wiki', 'spa', 'bank']) {
    test(`pushes, signs in, refreshes and reads userinfo as ${id}`, async () => {
      const { config, signIn } = await connect(op, id);
      const DPoP = await key.dpopHandle(config);
      const first = await signIn({}, { push: true, DPoP });
      for (const tokens of [first, await client.refreshTokenGrant(config, first.refresh_token, {}, { DPoP })]) {
        assert.equal(tokens.token_type, 'dpop');
        await assertBound(tokens);
        await client.fetchUserInfo(config, tokens.access_token, 'alice', { DPoP });
      }
    });
  }

  for (const kind of ['rsa', 'ec', 'ed25519']) {
    test(`gets a machine token that is bound to its ${kind} key`, async () => {
      const [own, { config }] = [new ClientKey(kind), await connect(op, 'bank')];
      const tokens = await client.clientCredentialsGrant(config, {}, { DPoP: await own.dpopHandle(config) });
      await assertBound(tokens, { jkt: await own.thumbprint() });
    });
  }
});

describe('tokens', () => {
  test('a JWT access token has cnf, and the ID token has none', async () => {
    const tokens = await boundTokens(op.rp('spa'));
    assertHas((await op.verify(tokens.access_token)).claims, { cnf });
    assertHas((await op.verify(tokens.id_token)).claims, { cnf: undefined });
  });

  test("a device's token is bound", async () => {
    await assertBound(ok(await poll(bank, await approvedDevice(bank), {}, key.proof(TOKEN))));
  });

  test('with no proof they are bearer tokens', async () => {
    const { token_type, access_token } = ok(await wiki.clientCredentials());
    assert.equal(token_type, 'Bearer');
    assertHas(ok(await wiki.introspect(access_token)), { active: true, cnf: undefined });
  });

  test("a pipe's finished token is not called bound", async () => {
    const tokens = ok(await op.rp('resold').clientCredentials({}, key.proof(TOKEN)));
    assertHas(tokens, { access_token: 'made-elsewhere', token_type: 'Bearer' });
  });

  test('dpop_bound_access_tokens demands a proof, and the code survives a try without', async () => {
    assertBadProof(await bank.clientCredentials());
    const code = await bank.code();
    assertBadProof(await bank.redeem(code));
    assertBadProof(await bank.refresh(ok(await bank.redeem(code, {}, key.proof(TOKEN))).refresh_token));
  });
});

describe('a proof is invalid_dpop_proof', () => {
  const [rsa, short] = [new ClientKey('rsa'), new ClientKey('rsa', { modulusLength: 1024 })];
  for (const [name, signer, changes] of [
    ['with alg none', key, { header: { alg: 'none' } }],
    ['with a symmetric key', key, { header: { alg: 'HS256', jwk: { kty: 'oct', k: 'c2VjcmV0' } } }],
    ['with a key of the wrong type for its alg', rsa, { header: { alg: 'ES256' } }],
    ['with a short RSA key', short],
    ['with a key that did not sign it', key, { header: { jwk: otherKey.publicJwk } }],
    ['with a private key', key, { header: { jwk: key.jwk } }],
    ['with no key', key, { header: { jwk: undefined } }],
    ['with another typ', key, { header: { typ: 'JWT' } }],
    ['for another method', key, { claims: { htm: 'GET' } }],
    ['for another endpoint', key, { claims: { htu: PAR } }],
    ['for another server', key, { claims: { htu: 'https://other.example/oidc/token' } }],
    ['from an hour ago', key, { claims: { iat: now() - 3600 } }],
    ['from an hour ahead', key, { claims: { iat: now() + 3600 } }],
    ['from beyond any clock', key, { claims: { iat: 1e30 } }],
    ...['jti', 'htm', 'htu', 'iat'].map((claim) => [`with no ${claim}`, key, { claims: { [claim]: undefined } }]),
  ]) {
    test(name, async () => assertBadProof(await wiki.clientCredentials({}, signer.proof(TOKEN, changes))));
  }

  test('when it is not a JWT', async () => assertBadProof(await wiki.clientCredentials({}, { headers: { dpop: 'proof' } })));

  test('when there are two', async () => {
    const dpop = [key, key].map((signer) => signer.proof(TOKEN).headers.dpop);
    assertBadProof(await wiki.clientCredentials({}, { headers: { dpop } }));
  });

  test('the second time', async () => {
    const proof = key.proof(TOKEN);
    ok(await wiki.clientCredentials({}, proof));
    assertBadProof(await wiki.clientCredentials({}, proof));
    assertBadProof(await bank.clientCredentials({}, proof));
  });
});

test('htu is compared after normalising, without query and fragment', async () => {
  for (const htu of [TOKEN.replace('http', 'HTTP'), TOKEN.replace('/token', '/./token'), `${TOKEN}?a=1#b`]) {
    ok(await wiki.clientCredentials({}, key.proof(htu)));
  }
});

for (const id of ['wiki', 'spa']) {
  describe(`userinfo, with a bound token of ${id}`, async () => {
    const token = (await boundTokens(op.rp(id))).access_token;
    const proof = (claims, signer = key) => signer.proof(USERINFO, { token, claims });

    for (const [name, options, error] of [
      ['sent as a bearer token', () => ({ headers: bearer(token) }), 'invalid_token'],
      ['sent as a bearer token beside a proof', () => mergeOptions(proof(), { headers: bearer(token) }), 'invalid_token'],
      ['sent in the body', () => ({ form: { access_token: token } }), 'invalid_token'],
      ['with the proof of another key', () => proof({}, otherKey), 'invalid_token'],
      ['with no proof', () => ({ headers: { authorization: `DPoP ${token}` } }), 'invalid_dpop_proof'],
      ['with no ath', () => proof({ ath: undefined }), 'invalid_dpop_proof'],
      ['with the ath of another token', () => proof({ ath: sha256('another', 'base64url') }), 'invalid_dpop_proof'],
    ]) {
      test(`${name} is ${error}`, async () => {
        const response = await op.send(USERINFO, options());
        assertError(response, 401, error);
        assert.ok(response.headers['www-authenticate'].includes(`error="${error}"`));
      });
    }

    test('takes a proof once, and then challenges with the algorithms', async () => {
      const options = proof();
      assert.equal(ok(await op.send(USERINFO, options)).sub, 'alice');
      const response = await op.send(USERINFO, options);
      assertError(response, 401, 'invalid_dpop_proof');
      assert.match(response.headers['www-authenticate'], /^DPoP .*algs="[^"]*ES256/);
    });

    test('answers a POST', async () => ok(await op.send(USERINFO, { ...proof({ htm: 'POST' }), method: 'POST' })));
  });
}

test('userinfo refuses a bearer token that is sent as if it were bound', async () => {
  const token = (await wiki.signIn()).access_token;
  assertError(await op.send(USERINFO, key.proof(USERINFO, { token })), 401, 'invalid_token');
});

describe('a refresh token', () => {
  for (const [name, rp] of Object.entries({
    'of a public client': op.rp('spa'),
    'that a pipe keeps for a public client': op.rp('kept'),
    'that was got with PKCE in place of the secret': op.rp('wiki', { client_secret: undefined }),
  })) {
    test(`${name} stays bound to its key`, async () => {
      let tokens = await boundTokens(rp);
      for (let round = 0; round < 2; round++) {
        assertError(await rp.refresh(tokens.refresh_token), 400, 'invalid_grant');
        assertError(await rp.refresh(tokens.refresh_token, {}, otherKey.proof(TOKEN)), 400, 'invalid_grant');
        const next = ok(await rp.refresh(tokens.refresh_token, {}, key.proof(TOKEN)));
        tokens = { ...tokens, ...next };
        await assertBound(tokens);
      }
    });
  }

  test('of a public client becomes bound when the client starts to send proofs', async () => {
    const spa = op.rp('spa');
    const { refresh_token } = ok(await spa.refresh((await spa.signIn()).refresh_token, {}, key.proof(TOKEN)));
    assertError(await spa.refresh(refresh_token, {}, otherKey.proof(TOKEN)), 400, 'invalid_grant');
  });

  test('of a client that authenticates lets it change keys', async () => {
    const tokens = ok(await wiki.refresh((await boundTokens(wiki)).refresh_token, {}, otherKey.proof(TOKEN)));
    await assertBound(tokens, { jkt: await otherKey.thumbprint() });
  });
});

describe('a code', () => {
  const pushedCode = async (...request) => codeOf(await signInAt(await pushedUrl(wiki, ...request), op.browser()));

  for (const [name, getCode] of Object.entries({
    'dpop_jkt': () => wiki.code({ dpop_jkt: cnf.jkt }),
    'a pushed dpop_jkt': () => pushedCode({ dpop_jkt: cnf.jkt }),
    'a proof at /par': () => pushedCode({}, key.proof(PAR)),
    'both': () => pushedCode({ dpop_jkt: cnf.jkt }, key.proof(PAR)),
  })) {
    test(`is bound to a key by ${name}`, async () => {
      const code = await getCode();
      assertError(await wiki.redeem(code), 400, 'invalid_grant');
      assertError(await wiki.redeem(code, {}, otherKey.proof(TOKEN)), 400, 'invalid_grant');
      await assertBound(ok(await wiki.redeem(code, {}, key.proof(TOKEN))));
    });
  }

  test('is not issued for a dpop_jkt that is no thumbprint', async () => {
    assertCallbackError(await wiki.start({ dpop_jkt: 'no thumbprint' }), 'invalid_request');
  });

  test('is not pushed for with a bad proof, or with one from another key than dpop_jkt', async () => {
    assertBadProof(await push(wiki, {}, key.proof(TOKEN)));
    assertBadProof(await push(wiki, { dpop_jkt: cnf.jkt }, otherKey.proof(PAR)));
  });
});

test('a browser application may send proofs, and read the challenge', async () => {
  const origin = 'https://spa.example';
  const asking = { origin, 'access-control-request-method': 'POST', 'access-control-request-headers': 'dpop' };
  for (const url of [TOKEN, PAR, USERINFO]) {
    const { headers } = await op.send(url, { method: 'OPTIONS', headers: asking });
    assert.match(headers['access-control-allow-headers'], /dpop/i);
  }
  const { headers } = await op.send(USERINFO, { headers: { origin } });
  assert.match(headers['access-control-expose-headers'], /www-authenticate/i);
});

test('a proof reaches no pipe', async () => {
  const proof = key.proof(TOKEN);
  ok(await op.rp('resold').clientCredentials({}, proof));
  assert.ok(!JSON.stringify(pipes.lastCall('vendor')).includes(proof.headers.dpop));
});
