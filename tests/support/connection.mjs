// HTTP/1.1 by hand, for bytes that Node's client refuses to send, and for 100,000 requests in seconds.
import { connect } from 'node:net';

import { LOOPBACK } from './ports.mjs';

/** The text of a request, in which each character stands for one byte. `headers` is a list of pairs. */
export function httpRequest({ method = 'GET', path, headers = [], body = '', length = body.length }) {
  const lines = headers.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  return `${method} ${path} HTTP/1.1\r\nhost: ${LOOPBACK}\r\ncontent-length: ${length}\r\n${lines}\r\n${body}`;
}

/** The response in `text`, once all of it is there. */
function parseResponse(text) {
  const bodyStart = text.indexOf('\r\n\r\n') + 4;
  const head = text.slice(0, bodyStart);
  const length = Number(/\ncontent-length: (\d+)/.exec(head)?.[1] ?? 0);
  if (bodyStart < 4 || text.length < bodyStart + length) return undefined;
  return { status: Number(head.slice(9, 12)), head, body: text.slice(bodyStart) };
}

/**
 * Sends `requests` to a loopback port one after another, and returns each one's `{ status, head, body }`.
 * Where the server says that it closes the connection, the rest go on a new one.
 */
export async function exchange(address, requests) {
  const responses = [];
  while (responses.length < requests.length) {
    const socket = connect({ host: LOOPBACK, noDelay: true, ...address }).setEncoding('latin1');
    await converse(socket, requests, responses).finally(() => socket.destroy());
  }
  return responses;
}

// Callbacks, since node:test tracks every promise, which would cost more than the requests do.
function converse(socket, requests, responses) {
  const { promise, resolve, reject } = Promise.withResolvers();
  const sendNext = () => socket.write(requests[responses.length], 'latin1');
  const fail = (cause) => reject(new Error(`no answer to:\n${requests[responses.length]}`, { cause }));
  let text = '';
  socket.setTimeout(60_000, fail).on('error', fail).on('end', fail);
  socket.on('data', (chunk) => {
    const response = parseResponse((text += chunk));
    if (!response) return;
    text = '';
    responses.push(response);
    if (responses.length === requests.length || response.head.includes('\nconnection: close')) resolve();
    else sendNext();
  });
  sendNext();
  return promise;
}
