// A scriptable pipe service. A handler gets the pipe's input and returns its properties, or one of
// the replies below, which are functions of Node's response.
import { json } from 'node:stream/consumers';

import { makeSecret } from './keys.mjs';
import { sendJson, serve } from './servers.mjs';

export const reply = (status, body, headers) => (response) => response.writeHead(status, headers).end(body);

export const refuse =
  (message, status = 403) =>
  (response) =>
    sendJson(response, status, { message });

export const hang = () => {};

export function reset(response) {
  response.writeHead(200, { 'content-type': 'application/json', 'content-length': 100 });
  // What arrives is a whole JSON object, so only the broken stream tells that it is not the reply.
  response.write('{"subject": "alice"}', () => response.destroy());
}

export const rubbish = reply(200, '<html>It works!</html>', { 'content-type': 'text/html' });

/** Everyone's password. */
export const PASSWORD = `pass ${makeSecret()}`;

/** A password pipe that knows every user name, and says a little about its owner. */
export const checkPassword = ({ username, password }) =>
  password === PASSWORD
    ? { subject: username, name: `User ${username}`, email: `${username}@example.com` }
    : refuse('wrong password', 401);

/** Serves each handler at `/<its name>`. */
export async function startPipes(initial = {}) {
  const handlers = { ...initial };
  const calls = [];
  const server = await serve(async (request, response) => {
    const input = await json(request).catch(() => undefined);
    if (!input) return reply(400)(response);
    const call = { pipe: request.url.slice(1), method: request.method, headers: request.headers, input };
    calls.push(call);
    const result = handlers[call.pipe] ? await handlers[call.pipe](input, call) : reply(501);
    return typeof result === 'function' ? result(response) : sendJson(response, 200, result ?? {});
  });

  return {
    ...server,
    handlers,
    calls,
    callsTo: (name) => calls.filter(({ pipe }) => pipe === name),
    lastCall: (name) => calls.findLast(({ pipe }) => pipe === name),

    /** Runs `action` while the pipe gives `result`, whatever it is asked. */
    async answering(name, result, action) {
      const usual = handlers[name];
      handlers[name] = () => result;
      try {
        return await action();
      } finally {
        handlers[name] = usual;
      }
    },

    /** Runs `action`, and returns the calls that it caused. */
    async during(action) {
      const start = calls.length;
      await action();
      return calls.slice(start);
    },
  };
}
