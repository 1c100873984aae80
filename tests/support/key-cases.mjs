// One application for each signing algorithm, to be run against each version of Envoy.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas, ok } from './expect.mjs';
import { EC_KEY, makeKey, RSA_KEY } from './keys.mjs';
import { app } from './stack.mjs';

const KEYS = {
  RS256: RSA_KEY,
  RS384: makeKey('rsa'),
  RS512: makeKey('rsa'),
  PS256: makeKey('rsa'),
  ES256: EC_KEY,
  EdDSA: makeKey('ed25519'),
};

export const everyAlgorithm = {
  use_jwt_access_tokens: true,
  keys: Object.entries(KEYS).map(([alg, { pem }]) => ({ alg, private_key: pem })),
  rps: Object.keys(KEYS).map((alg) => app(alg, { id_token_headers: { alg }, access_token_headers: { alg } })),
};

export function testEveryAlgorithm(op) {
  for (const alg of Object.keys(KEYS)) {
    test(`${alg} tokens verify elsewhere, and at the provider`, async () => {
      const [rp, browser] = [op.rp(alg), op.browser()];
      const { id_token, access_token } = await rp.signIn({}, { browser });
      for (const token of [id_token, access_token]) assertHas((await op.verify(token)).header, { alg });
      assert.equal(ok(await op.userinfo(access_token)).sub, 'alice');
      await rp.code({ prompt: 'none', id_token_hint: id_token }, { browser });
    });
  }
}
