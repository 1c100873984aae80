// An upstream provider that checks what a real one checks, and answers as each test scripts it.
import { constants, sign } from 'node:crypto';
import { text } from 'node:stream/consumers';

import { basic, withQuery } from './http.mjs';
import { makeKey, makeSecret, sha256 } from './keys.mjs';
import { sendJson, serve } from './servers.mjs';
import { now } from './wait.mjs';

/** A signing key. `members` are added to its published JWK. */
export function upstreamKey(kid, { kind = 'rsa', alg = 'RS256', modulusLength = 2048, ...members } = {}) {
  const { privateKey, publicKey, publicJwk } = makeKey(kind, { modulusLength });
  return { kid, alg, privateKey, publicKey, jwk: { ...publicJwk, kid, alg, use: 'sig', ...members } };
}

export const FIRST_KEY = upstreamKey('first');

export const encodePart = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');

// A JOSE library would refuse to make many of the tokens that the tests need.
function signJwt(header, claims, key) {
  const signed = [header, claims].map(encodePart).join('.');
  const hash = header.alg === 'EdDSA' ? null : `sha${header.alg.slice(2)}`;
  const pss = header.alg === 'PS256' && { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 };
  return `${signed}.${sign(hash, Buffer.from(signed), { key, dsaEncoding: 'ieee-p1363', ...pss }).toString('base64url')}`;
}

const refusal = (status, error) => (response) => sendJson(response, status, { error });

/**
 * Its public fields are for tests to change. The URLs in `metadata` may name any host: Envoy reaches
 * them through a cluster on loopback, and `approve` stands in for the browser's visit.
 */
export class MockUpstream {
  client = { client_id: 'gateway', client_secret: `p+q/r:s= ${makeSecret()}` };
  /** The first signs, and all are published. */
  keys = [FIRST_KEY];
  /** By endpoint name, a reply to give in place of the usual one. See pipes.mjs. */
  faults = {};
  requests = [];
  #grants = new Map();
  #accessTokens = new Map();

  constructor(issuer, metadata) {
    const base = issuer.replace(/\/$/, '');
    this.issuer = issuer;
    this.metadata = {
      issuer,
      authorization_endpoint: `${base}/authorize`,
      token_endpoint: `${base}/token`,
      userinfo_endpoint: `${base}/userinfo`,
      jwks_uri: `${base}/jwks`,
      ...metadata,
    };
    const { jwks_uri: jwks, token_endpoint: token, userinfo_endpoint: userinfo } = this.metadata;
    this.endpoints = { discovery: `${base}/.well-known/openid-configuration`, jwks, token, userinfo };
  }

  /** Serves the endpoints of one host, or of all. */
  listen({ host, port } = {}) {
    return serve(async (request, response) => {
      if (host && request.headers.host !== host) return refusal(421, 'wrong_cluster')(response);
      const answer = await this.#answer(request);
      return typeof answer === 'function' ? answer(response) : sendJson(response, 200, answer);
    }, port);
  }

  requestsTo(name) {
    return this.requests.filter(({ endpoint }) => endpoint === name);
  }

  /**
   * Signs a user in for the authorization request at `location`, and returns the callback's URL.
   *
   * claims, header  Laid over the ID token's. `undefined` removes one.
   * key             Signs in place of the first key; `idToken` makes the whole token from the good one.
   * tokens          Laid over the token response; `userinfo` likewise.
   * callback        Laid over the callback's parameters.
   * reusable        The code works more than once.
   */
  approve(location, script = {}) {
    const request = Object.fromEntries(new URL(location).searchParams);
    const code = script.callback?.code ?? makeSecret();
    const iss = this.metadata.authorization_response_iss_parameter_supported && this.issuer;
    this.#grants.set(code, { request, script });
    return withQuery(request.redirect_uri, { code, state: request.state, iss, ...script.callback });
  }

  async #answer(request) {
    const asked = `//${request.headers.host}${request.url}`;
    const [endpoint] = Object.entries(this.endpoints).find(([, url]) => url?.endsWith(asked)) ?? [];
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    this.requests.push({ endpoint, headers: request.headers, form });
    const answers = {
      discovery: () => this.metadata,
      jwks: () => ({ keys: this.keys.map(({ jwk }) => jwk) }),
      token: () => this.#redeem(form, request.headers),
      userinfo: () => this.#accessTokens.get(request.headers.authorization) ?? refusal(401, 'invalid_token'),
    };
    return this.faults[endpoint] ?? answers[endpoint]?.() ?? refusal(404, 'not_found');
  }

  #authenticates(form, { authorization }) {
    const { client_id: id, client_secret: secret } = this.client;
    const methods = this.metadata.token_endpoint_auth_methods_supported ?? ['client_secret_basic'];
    if (!authorization) {
      const mayPost = !secret || methods.includes('client_secret_post');
      return mayPost && form.client_id === id && form.client_secret === secret;
    }
    const isOnlyMethod = methods.includes('client_secret_basic') && !form.client_secret;
    return isOnlyMethod && authorization === basic(id, secret).authorization;
  }

  async #redeem(form, headers) {
    if (!this.#authenticates(form, headers)) return refusal(401, 'invalid_client');
    const { request, script } = this.#grants.get(form.code) ?? {};
    if (!script?.reusable) this.#grants.delete(form.code);
    const isGood =
      request &&
      form.grant_type === 'authorization_code' &&
      form.redirect_uri === request.redirect_uri &&
      sha256(form.code_verifier ?? '', 'base64url') === request.code_challenge;
    if (!isGood) return refusal(400, 'invalid_grant');

    const times = { iat: now(), exp: now() + 600 };
    const claims = { iss: this.issuer, aud: request.client_id, sub: 'carol', nonce: request.nonce, ...times, ...script.claims };
    const { alg, kid, privateKey } = script.key ?? this.keys[0];
    const signed = signJwt({ alg, kid, ...script.header }, claims, privateKey);
    const idToken = (await script.idToken?.(signed, claims)) ?? signed;
    const tokens = { token_type: 'Bearer', access_token: makeSecret(), id_token: idToken, ...script.tokens };
    this.#accessTokens.set(`Bearer ${tokens.access_token}`, { sub: claims.sub, ...script.userinfo });
    return tokens;
  }
}
