// What clients send. A workload prepares a server, and returns a load for wrk:
//
// requests   Raw requests, of which wrk picks one at random to start each operation.
// expect     Text that the operation's last response must hold, with status 200.
// verify     Checks the last such response of a sample in depth.
// redeem     The `head` and `form` of a token request, to send with the code from each redirect.
// password   What to fill in on each sign-in page.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { Agent } from 'node:http';

import { SignJWT } from 'jose';

import { ok } from '../support/expect.mjs';
import { basic, bearer, encode, FORM } from '../support/http.mjs';
import { makePkce, RSA_KEY } from '../support/keys.mjs';
import { AUDIENCE } from './rivals.mjs';
import { PAGE, PROFILE } from './servers.mjs';
import { admitUsers, signInUsers } from './sessions.mjs';
import { CONNECTIONS } from './wrk.mjs';

const USERS = 1000;
const PKCE = makePkce();
const AUTHORIZATION = { scope: 'openid profile email', state: 'af0ifjsldkj', nonce: 'n-0S6_WzA2Mj', ...PKCE.challenge };

function head(method, url, headers) {
  const { host, pathname, search } = new URL(url);
  const lines = Object.entries({ host, ...headers }).map(([name, value]) => `${name}: ${value}\r\n`);
  return `${method} ${pathname}${search} HTTP/1.1\r\n${lines.join('')}`;
}

const get = (url, headers) => `${head('GET', url, headers)}\r\n`;

const postHead = (rp, endpoint) => head('POST', rp.op.url(endpoint), { ...basic(rp.id, rp.secret), 'content-type': FORM });

function post(rp, endpoint, form) {
  const body = encode(form);
  return `${postHead(rp, endpoint)}content-length: ${body.length}\r\n\r\n${body}`;
}

const applications = (op) => op.config.rps.map(({ client_id }) => op.rp(client_id));
const firstApplication = (op) => op.rp(op.config.rps[0].client_id);

async function accessTokens(rp, count = USERS, parameters = {}) {
  const agent = new Agent({ keepAlive: true, maxSockets: CONNECTIONS });
  const redeem = async (code) => ({ token: ok(await rp.redeem(code, PKCE.proof, { agent })).access_token });
  const users = await signInUsers(rp, { ...AUTHORIZATION, ...parameters }, count, redeem).finally(() => agent.destroy());
  return users.map(({ token }) => token);
}

/** With the claims of the filter's own access tokens, for a server that issues none. */
function signedTokens(op, count) {
  const claims = { iss: op.issuer, aud: AUDIENCE, client_id: 'app-0', scope: AUTHORIZATION.scope };
  const sign = () =>
    new SignJWT({ ...claims, sub: randomUUID(), jti: randomUUID(), sid: randomUUID() })
      .setProtectedHeader({ alg: 'RS256', typ: 'at+jwt' })
      .setIssuedAt()
      .setExpirationTime('1h')
      .sign(RSA_KEY.privateKey);
  return Promise.all(Array.from({ length: count }, sign));
}

function codeFlow(rp, requests, { idToken = 'RS256' }) {
  const form = { grant_type: 'authorization_code', redirect_uri: rp.redirectUri, ...PKCE.proof };
  return {
    requests,
    redeem: { head: postHead(rp, 'token'), form: encode(form) },
    expect: '"id_token":"',
    async verify(body) {
      const { claims } = await rp.op.verify(JSON.parse(body).id_token, { algorithms: [idToken], audience: rp.id });
      assert.equal(claims.nonce, AUTHORIZATION.nonce);
    },
  };
}

export const clientCredentials = (op, { accessToken }) => ({
  requests: applications(op).map((rp) => post(rp, 'token', { grant_type: 'client_credentials', scope: 'api' })),
  expect: '"access_token":"',
  async verify(body) {
    const { access_token: token, scope } = JSON.parse(body);
    assert.equal(scope, 'api');
    if (accessToken) await op.verify(token, { algorithms: [accessToken], typ: 'at+jwt' });
    else assert.doesNotMatch(token, /^eyJ.*\..*\./, 'the token should be opaque');
  },
});

export async function introspection(op) {
  const rp = firstApplication(op);
  return {
    requests: (await accessTokens(rp)).map((token) => post(rp, 'introspect', { token })),
    expect: '"active":true',
    verify: (body) => assert.equal(JSON.parse(body).client_id, rp.id),
  };
}

export const userinfo = async (op) => ({
  requests: (await accessTokens(firstApplication(op))).map((token) => get(op.url('userinfo'), bearer(token))),
  expect: PROFILE.email,
  verify: (body) => assert.partialDeepStrictEqual(JSON.parse(body), PROFILE),
});

export const discovery = (op) => ({
  requests: [get(op.url('.well-known/openid-configuration'))],
  expect: '"token_endpoint":"',
  verify: (body) => assert.equal(JSON.parse(body).issuer, op.issuer),
});

export const jwks = (op) => ({
  requests: [get(op.url('jwks'))],
  expect: '"keys":[',
  verify: (body) => assert.equal(JSON.parse(body).keys.length, 2),
});

/** Authorize with a session's cookie, then token. */
export async function singleSignOn(op, { sessions = USERS, ...options }) {
  const rp = firstApplication(op);
  const users = await signInUsers(rp, AUTHORIZATION, sessions);
  const url = rp.authorizeUrl(AUTHORIZATION);
  return codeFlow(rp, users.map(({ cookie }) => get(url, { cookie })), options);
}

/** Authorize with no session, the password form, then token. */
export function passwordSignIn(op, options) {
  const rp = firstApplication(op);
  return { ...codeFlow(rp, [get(rp.authorizeUrl(AUTHORIZATION))], options), password: 'password' };
}

/** A request that the filter should let through, to the route `page` or `proxied`. */
export const ordinary = (route, headers) => (op) => ({ requests: [get(op.url(route), headers)], expect: PAGE });

/** A proxied request from a random one of so many `users`, each with a cookie, or else a token. */
export async function guarded(op, { kind, name, byCookie, users = USERS }) {
  const url = op.url('proxied');
  const admitsAll = kind === 'ceiling' || name === 'ext_authz';
  assert.equal((await op.send(url)).status === 200, admitsAll, 'a request with no credential');
  if (byCookie) return { requests: (await admitUsers(url, PAGE, users)).map(({ cookie }) => get(url, { cookie })), expect: PAGE };
  const tokens = await (kind === 'filter' ? accessTokens(firstApplication(op), users, { resource: AUDIENCE }) : signedTokens(op, users));
  return { requests: tokens.map((token) => get(url, bearer(token))), expect: PAGE };
}
