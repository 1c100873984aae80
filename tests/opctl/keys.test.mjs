// `opctl keygen` and `opctl hash-secret`: what they print works in real Envoy.
import assert from 'node:assert/strict';
import { createPrivateKey } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { assertError, assertHas } from '../support/expect.mjs';
import { sha256 } from '../support/keys.mjs';
import { SHARED_ENVOY } from '../support/opctl-stack.mjs';
import { emptyFolder, failed, opctl, passed } from '../support/opctl.mjs';
import { app, useStack } from '../support/stack.mjs';

const keygen = (...args) => opctl(['keygen', ...args]);
const hashSecret = (input) => opctl(['hash-secret'], { input });

const keys = { RS256: keygen(), ES256: keygen('ec', '--one-line'), EdDSA: keygen('ed25519') };
const secret = passed(keygen('secret'));

const stack = {
  config: {
    keys: Object.values(keys).map((key) => ({ private_key: passed(key) })),
    sealing_secrets: passed(keygen('secret')),
    rps: Object.keys(keys).map((alg) =>
      app(alg, { id_token_headers: { alg }, client_secret: passed(hashSecret(secret)) }),
    ),
  },
};
const { op } = await useStack(stack, SHARED_ENVOY);

for (const [alg, { stderr }] of Object.entries(keys)) {
  test(`a new key signs ${alg}, and is published as keygen said`, async () => {
    const announced = JSON.parse(stderr.replace('Public key:', ''));
    const { header } = await op.verify((await op.rp(alg, { client_secret: secret.trim() }).signIn()).id_token);
    assertHas(header, { alg, kid: announced.kid });
    assert.deepEqual(
      (await op.jwks()).keys.find(({ kid }) => kid === header.kid),
      { ...announced, alg, use: 'sig' },
    );
  });
}

test('the digest is not itself accepted as the secret', async () => {
  assertError(await op.rp('RS256').introspect('anything'), 401, 'invalid_client');
});

test('keys are PKCS#8 that OpenSSL reads, of the size asked for', () => {
  assert.equal(createPrivateKey(keys.RS256.stdout).asymmetricKeyDetails.modulusLength, 2048);
  assert.equal(createPrivateKey(passed(keygen('--bits', '3072'))).asymmetricKeyDetails.modulusLength, 3072);
  assert.equal(createPrivateKey(atob(keys.ES256.stdout)).asymmetricKeyDetails.namedCurve, 'prime256v1');
  assert.equal(createPrivateKey(keys.EdDSA.stdout).asymmetricKeyType, 'ed25519');
});

test('a size that the provider would refuse is not made', () => {
  assert.match(keygen('--bits', '1024').stderr, /possible values: 2048, 3072, 4096/);
  failed(keygen('ec', '--bits', '2048'), /for RSA keys only/);
});

test('--out writes a file for the owner only, and never over another', () => {
  const path = join(emptyFolder(), 'key.pem');
  assert.equal(passed(keygen('ec', '--out', path)), '');
  const key = readFileSync(path, 'utf8');
  assert.equal(statSync(path).mode & 0o777, 0o600);
  failed(keygen('ec', '--out', path), /key\.pem: File exists/);
  assert.equal(readFileSync(path, 'utf8'), key);
});

test('a secret has one digest, however its file was saved', () => {
  const text = 'a secret that is long enough, på svenska';
  for (const input of [text, `${text}\n`, `\ufeff${text}\r\n`, Buffer.from(`\ufeff${text}\r\n`, 'utf16le')]) {
    assert.equal(passed(hashSecret(input)), `sha256:${sha256(text, 'hex')}\n`);
  }
});

test('no secret, or several lines, is an error; a weak one is a warning', () => {
  failed(hashSecret('\n'), /holds no secret/);
  failed(hashSecret('one\ntwo\n'), /several lines/);
  assert.match(hashSecret('hunter2').stderr, /warning: so short a secret/);
});
