// The official Python SDK, as a client that a test can steer.
import { join } from 'node:path';

import { PYTHON } from '../support/paths.mjs';
import { converse } from '../support/programs.mjs';
import { REDIRECT_URI } from './gateway.mjs';

/** Returns a function that calls the tool `whoami` at a URL. `follow` takes a browser to its callback. */
export function pythonClient(t, server, follow, document = []) {
  const client = converse(t, [PYTHON, join(import.meta.dirname, 'client.py'), server, REDIRECT_URI].concat(document));
  return async function whoami(line) {
    client.say(line);
    const answer = JSON.parse(await client.hear(/^\{/));
    return answer.open ? whoami(await follow(answer.open)) : answer;
  };
}
