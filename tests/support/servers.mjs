import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';

import { freePort, LOOPBACK } from './ports.mjs';

export function sendJson(response, status, value) {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(value));
}

/** Serves a Node request handler on loopback, and returns `{ server, port, origin, stop, away }`. */
export async function serve(handler, port) {
  port ??= await freePort();
  // Envoy closes idle connections. If Node did too, it would now and then reset a request under way.
  const server = createServer({ keepAliveTimeout: 0, maxHeaderSize: 128 * 1024 }, handler);
  const listen = () => once(server.listen(port, LOOPBACK).unref(), 'listening');
  const stop = async () => {
    server.close().closeAllConnections();
    await once(server, 'close');
  };

  await listen();
  return {
    server,
    port,
    origin: `http://${LOOPBACK}:${port}`,
    stop,

    /** Runs `action` while nothing listens on the port. */
    async away(action) {
      await stop();
      return action().finally(listen);
    },
  };
}

/** The application behind Envoy. It answers with the request it got, and keeps it in `requests`. */
export async function startEcho() {
  const requests = [];
  const server = await serve(async (request, response) => {
    const seen = { method: request.method, url: request.url, headers: request.headers };
    requests.push(seen);
    seen.body = await text(request).catch(() => undefined);
    sendJson(response.setHeader('x-echo', 'true'), 200, seen);
  });
  return { ...server, requests };
}
