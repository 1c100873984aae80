// Stands between Envoy and etcd, so that a test can pick the very call that goes wrong.
import { text } from 'node:stream/consumers';

import { send } from './http.mjs';
import { serve } from './servers.mjs';

export async function startRelay(etcd) {
  const pass = (forward) => forward();
  let handle = pass;

  const server = await serve(async (request, response) => {
    const body = await text(request);
    const answer = await handle(() => send(`http://127.0.0.1:${etcd.ports[0]}${request.url}`, { body }));
    if (answer) response.writeHead(answer.status).end(answer.text);
    else response.destroy();
  });

  /**
   * Runs `action` while `handler(forward, number)` decides each call to etcd, numbered from 1. It
   * returns etcd's answer, or nothing to break the connection.
   */
  async function during(handler, action) {
    let calls = 0;
    handle = (forward) => handler(forward, ++calls);
    try {
      return { result: await action(), calls };
    } finally {
      handle = pass;
    }
  }

  return { ...server, during };
}
