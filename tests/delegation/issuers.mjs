// Other issuers of JWTs: a Kubernetes API server, GitHub Actions, a company's provider.
import assert from 'node:assert/strict';
import { after } from 'node:test';

import { ClientKey, jwks } from '../support/client-key.mjs';
import { sendJson, serve } from '../support/servers.mjs';
import { now } from '../support/wait.mjs';

export const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
export const BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
export const tokenType = (name) => `urn:ietf:params:oauth:token-type:${name}`;

/** It publishes `keys` at `jwksUri`, to those who send `token` if there is one. The first key signs. */
export async function useIssuer(issuer, { jwksUri = `${issuer}/keys`, token, kind = 'ec' } = {}) {
  const self = { issuer, keys: [new ClientKey(kind, { kid: 'first' })], requests: [], isDown: false };
  const server = await serve(({ url, headers }, response) => {
    self.requests.push({ url, headers });
    if (self.isDown) return sendJson(response, 503, {});
    if (token && headers.authorization !== `Bearer ${token}`) return sendJson(response, 403, {});
    const documents = { [`${issuer}/.well-known/openid-configuration`]: { issuer, jwks_uri: jwksUri }, [jwksUri]: jwks(...self.keys) };
    const document = documents[`https://${headers.host}${url}`];
    sendJson(response, document ? 200 : 404, document ?? {});
  });
  after(server.stop);
  self.port = server.port;
  self.jwt = (claims, header, [key] = self.keys) => key.jwt({ typ: 'JWT', kid: key.kid, ...header }, { iss: issuer, exp: now() + 600, ...claims });
  return self;
}

/** The form parameters with which a workload shows its platform's JWT. */
export const showing = (jwt, type = 'jwt-bearer') => ({
  client_assertion_type: `urn:ietf:params:oauth:client-assertion-type:${type}`,
  client_assertion: jwt,
});

export const exchange = (rp, token, form, options) =>
  rp.post('token', { grant_type: EXCHANGE, subject_token: token, subject_token_type: tokenType('access_token'), ...form }, options);

export const present = (rp, assertion, form, options) => rp.post('token', { grant_type: BEARER, assertion, ...form }, options);

/** Asserts what the audit log gives as the cause of the latest refusal. */
export const assertCause = (envoy, pattern) => assert.match(envoy.auditEvents.findLast(({ event }) => event === 'denial').reason, pattern);
