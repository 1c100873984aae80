// Keys and secrets are made at run time, so the repository holds none.
import { createHash, generateKeyPairSync, randomBytes } from 'node:crypto';

const KINDS = {
  rsa: ['rsa', { modulusLength: 2048 }],
  ec: ['ec', { namedCurve: 'P-256' }],
  ed25519: ['ed25519', {}],
};

/** A new `rsa`, `ec` or `ed25519` key. `options` are those of Node's generateKeyPair. */
export function makeKey(kind, options) {
  const [type, defaults] = KINDS[kind];
  const { privateKey, publicKey } = generateKeyPairSync(type, { ...defaults, ...options });
  return {
    privateKey,
    publicKey,
    pem: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    jwk: privateKey.export({ format: 'jwk' }),
    publicJwk: publicKey.export({ format: 'jwk' }),
  };
}

export const makeSecret = () => randomBytes(32).toString('base64url');

export const sha256 = (text, encoding) => createHash('sha256').update(text).digest(encoding);

/** `challenge` goes into an authorization request, and `proof` into the token request. */
export function makePkce(verifier = makeSecret()) {
  return {
    challenge: { code_challenge: sha256(verifier, 'base64url'), code_challenge_method: 'S256' },
    proof: { code_verifier: verifier },
  };
}

// Every provider of a test file has these unless it says otherwise, as replicas would.
export const RSA_KEY = makeKey('rsa');
export const EC_KEY = makeKey('ec');
export const SEALING_SECRET = makeSecret();
