// Clients that register themselves, and a web server for their documents.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after } from 'node:test';

import { codeOf, ok } from '../support/expect.mjs';
import { bearer } from '../support/http.mjs';
import { makePkce } from '../support/keys.mjs';
import { sendJson, serve } from '../support/servers.mjs';

export const CALLBACK = 'https://agent.example/callback';
export const RESOURCE = 'https://mcp.example/mcp';
export const DEFAULTS = { scopes: ['mcp:tools', 'mcp:admin', 'offline_access'], resources: RESOURCE, enable_refresh_token: true };
export const GUARD = { hosts: '127.0.0.1', path: '/mcp', resource: RESOURCE, scopes: 'mcp:tools', max_staleness: 0 };

const PUBLIC = { client_name: 'Agent', redirect_uris: [CALLBACK], token_endpoint_auth_method: 'none' };

/** Posts metadata to `/register`. An object is laid over that of a public client, and a string is the body. */
export function register(op, metadata, headers) {
  const body = typeof metadata === 'string' ? metadata : JSON.stringify({ ...PUBLIC, ...metadata });
  return op.send(op.url('register'), { body, headers: { 'content-type': 'application/json', ...headers } });
}

/** Registers, and returns the client, with the provider's answer as `registered`. */
export async function newClient(op, metadata, headers) {
  const { status, text, json } = await register(op, metadata, headers);
  assert.equal(status, 201, text);
  const rp = op.rp(json.client_id, { client_secret: json.client_secret, redirect_uri: json.redirect_uris });
  return Object.assign(rp, { registered: json });
}

export const asksForConsent = (page) => Boolean(page.find('button[name=decision]'));

/** An authorization request with PKCE and no scope, up to the page that follows the password. */
export async function ask(rp, parameters, options) {
  const { challenge, proof } = makePkce();
  return Object.assign(await rp.authorize({ scope: undefined, ...challenge, ...parameters }, options), { proof });
}

/** Signs in and allows. Returns the token request's form, less the client's own credentials. */
export async function allowed(rp, parameters, options) {
  const page = await ask(rp, parameters, options);
  const code = codeOf(asksForConsent(page) ? await page.press('decision', 'allow') : page);
  return { code, redirect_uri: parameters?.redirect_uri ?? rp.redirectUri, ...page.proof };
}

export async function tokensOf(rp, parameters, options) {
  const form = await allowed(rp, parameters, options);
  return ok(await rp.redeem(form.code, form));
}

/** The status of a request through `GUARD`. */
export async function statusAtGuard(op, token) {
  return (await op.send(new URL('/mcp', op.issuer).href, { headers: bearer(token) })).status;
}

/** The web server of `clients.example`. `pages` has, by path, JSON or a function of Node's response. */
export async function usePublisher() {
  const [pages, requests] = [{}, []];
  const server = await serve((request, response) => {
    requests.push(request);
    const page = pages[request.url];
    return typeof page === 'function' ? page(response) : sendJson(response, page ? 200 : 404, page ?? {});
  });
  after(server.stop);
  return {
    ...server,
    pages,
    requests,
    fetchesOf: (url) => requests.filter((request) => request.url === new URL(url).pathname).length,

    /** Publishes a new document, and returns its URL. `wrap` makes the page from the document. */
    publish(metadata, wrap = (document) => document) {
      const path = `/clients/${randomUUID()}.json`;
      const url = `https://clients.example${path}`;
      pages[path] = wrap({ client_id: url, ...PUBLIC, ...metadata });
      return url;
    },
  };
}

export const clientAt = (op, url, settings) => op.rp(url, { redirect_uri: CALLBACK, ...settings });
