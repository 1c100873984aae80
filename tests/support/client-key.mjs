// A client's key, and the JWTs that it signs. They are put together by hand, so they can be wrong.
import { constants, createHmac, randomUUID, sign } from 'node:crypto';

import { calculateJwkThumbprint, importJWK } from 'jose';
import * as client from 'openid-client';

import { makeKey, sha256 } from './keys.mjs';
import { now } from './wait.mjs';

const ASSERTION_TYPE = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
const USUAL_ALG = { rsa: 'RS256', ec: 'ES256', ed25519: 'EdDSA' };

/** The key's type decides how to sign, whatever `alg` claims. */
function signature(alg, text, { privateKey, publicKey }) {
  if (alg === 'none') return Buffer.alloc(0);
  // What a verifier computes if it lets the token choose the algorithm.
  if (alg === 'HS256') return createHmac('sha256', publicKey.export({ type: 'spki', format: 'pem' })).update(text).digest();
  if (privateKey.asymmetricKeyType === 'ed25519') return sign(null, text, privateKey);
  const pss = alg.startsWith('PS') && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: constants.RSA_PSS_SALTLEN_DIGEST };
  return sign(`sha${alg.slice(2)}`, text, { key: privateKey, dsaEncoding: 'ieee-p1363', ...pss });
}

/** In `claims` and `header`, a member given as `undefined` is left out. */
export class ClientKey {
  /** `kind` and `options` are those of `makeKey`. */
  constructor(kind = 'ec', { kid, ...options } = {}) {
    Object.assign(this, makeKey(kind, options), { kid, alg: USUAL_ALG[kind] });
  }

  /** The entry for a JWK set. */
  get published() {
    return { ...this.publicJwk, kid: this.kid };
  }

  thumbprint() {
    return calculateJwkThumbprint(this.publicJwk);
  }

  /** Any JWT, with a `jti` and an `iat`. */
  jwt(header, claims) {
    const parts = [{ alg: this.alg, ...header }, { jti: randomUUID(), iat: now(), ...claims }];
    const text = parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.');
    return `${text}.${signature(parts[0].alg, Buffer.from(text), this).toString('base64url')}`;
  }

  /** The form parameters of `private_key_jwt` (RFC 7523). */
  assertion(rp, { claims, header } = {}) {
    const usual = { iss: rp.id, sub: rp.id, aud: rp.op.issuer, exp: now() + 120 };
    return {
      client_assertion_type: ASSERTION_TYPE,
      client_assertion: this.jwt({ kid: this.kid, ...header }, { ...usual, ...claims }),
    };
  }

  /** The options of `send` that carry a DPoP proof (RFC 9449): for a POST, or for a GET with `token`. */
  proof(url, { token, claims, header } = {}) {
    const usual = { htu: url, htm: token ? 'GET' : 'POST', ath: token && sha256(token, 'base64url') };
    const dpop = this.jwt({ typ: 'dpop+jwt', jwk: this.publicJwk, ...header }, { ...usual, ...claims });
    return { headers: { dpop, ...(token && { authorization: `DPoP ${token}` }) } };
  }

  /** This key as openid-client's client authentication. */
  async privateKeyJwt() {
    return client.PrivateKeyJwt({ key: await importJWK(this.jwk, this.alg), kid: this.kid });
  }

  /** This key as openid-client's `DPoP` option. */
  async dpopHandle(config) {
    const [privateKey, publicKey] = await Promise.all([this.jwk, this.publicJwk].map((jwk) => importJWK(jwk, this.alg)));
    return client.getDPoPHandle(config, { privateKey, publicKey });
  }
}

export const jwks = (...keys) => ({ keys: keys.map((key) => key.published) });
