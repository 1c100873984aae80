// An HTTP client that sends what it is told to, follows nothing, and never leaves this machine.
import assert from 'node:assert/strict';
import http from 'node:http';
import https from 'node:https';
import { text as readText } from 'node:stream/consumers';

import { LOOPBACK } from './ports.mjs';

export const FORM = 'application/x-www-form-urlencoded';

/** Form-encodes an object. An array repeats its parameter, and `undefined` leaves it out. */
export function encode(parameters) {
  const pairs = Object.entries(parameters).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return new URLSearchParams(pairs).toString();
}

export function withQuery(url, parameters = {}) {
  const query = encode(parameters);
  return query ? `${url}?${query}` : url;
}

/** The header of `client_secret_basic`, with both halves form-encoded (RFC 6749, 2.3.1). */
export function basic(id, secret) {
  const credentials = [id, secret].map((half) => encode({ '': half }).slice(1)).join(':');
  return { authorization: `Basic ${btoa(credentials)}` };
}

export const bearer = (token) => ({ authorization: `Bearer ${token}` });

/**
 * Sends one request, and returns `{ url, status, headers, text, json }`.
 *
 * `form` or `body` makes it a POST. Other options are those of Node's `https.request`: `port` dials
 * another replica, `ca`, `cert` and `key` set up TLS, and `agent` keeps connections. Without an agent
 * each request has a new connection, so a flow's steps land on either of Envoy's workers.
 */
export async function send(address, { form, body = form && encode(form), headers, trailers, ...options } = {}) {
  const url = new URL(address);
  assert.match(url.hostname, /^(127\.0\.0\.1|localhost)$/, `tests stay on loopback, but this is ${url.origin}`);
  const allHeaders = Object.entries({ host: url.host, 'content-type': form && FORM, ...headers });
  const response = await new Promise((resolve, reject) => {
    const request = (url.protocol === 'https:' ? https : http).request(url, {
      method: body === undefined ? 'GET' : 'POST',
      hostname: LOOPBACK,
      headers: Object.fromEntries(allHeaders.filter(([, value]) => value !== undefined)),
      agent: false,
      signal: AbortSignal.timeout(60_000),
      ...options,
    });
    request.on('response', resolve).on('error', reject);
    if (trailers) request.addTrailers(trailers);
    request.end(body);
  });
  const text = await readText(response);
  const json = text && /json/.test(response.headers['content-type']) ? JSON.parse(text) : undefined;
  return { url: url.href, status: response.statusCode, headers: response.headers, text, json };
}

/** Merges options of `send`, header by header. */
export const mergeOptions = (base, more) => ({ ...base, ...more, headers: { ...base?.headers, ...more?.headers } });
