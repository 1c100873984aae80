// HTTP/2 in the clear, to a loopback port.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { text as readText } from 'node:stream/consumers';

import { LOOPBACK } from '../support/ports.mjs';

export function connectHttp2(port) {
  const session = connect(`http://${LOOPBACK}:${port}`);

  /** Returns what `send` of http.mjs does. `headers` has the pseudo-headers too. */
  async function send(headers, { body, trailers } = {}) {
    const stream = session.request(headers, { endStream: !body, waitForTrailers: Boolean(trailers) });
    if (trailers) stream.on('wantTrailers', () => stream.sendTrailers(trailers));
    if (body) stream.end(body);
    const [head] = await once(stream, 'response');
    const text = await readText(stream);
    return { status: head[':status'], headers: head, text, json: /json/.test(head['content-type']) ? JSON.parse(text) : undefined };
  }
  return { session, send, close: () => session.destroy() };
}
