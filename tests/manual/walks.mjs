// The pages that a new user follows from start to end. `options` are those of `getStarted`.
import assert from 'node:assert/strict';

import { decodeJwt } from 'jose';

import { pythonClient } from '../mcp/python.mjs';
import { Browser } from '../support/browser.mjs';
import { commandsUnder } from '../support/manual.mjs';
import { getStarted, GETTING_STARTED } from '../support/starter.mjs';

export async function gettingStarted(t, options) {
  const { origin, password, run } = await getStarted(t, options);
  const callback = await (await new Browser().open(`${origin}/`)).signIn('alice', password);
  const CODE = new URL(callback.url).searchParams.get('code');
  const tokens = JSON.parse(run(commandsUnder(GETTING_STARTED, 'Sign in'), { CODE }));
  assert.equal(decodeJwt(tokens.id_token).email, 'alice@example.com');
  assert.match(run(commandsUnder(GETTING_STARTED, 'What you ran')), /ok: /);
}

export async function mcpGuide(t, options) {
  const { origin, password } = await getStarted(t, { ...options, guide: ['docs/mcp.md', 'Try it'] });
  async function follow(url) {
    const consent = await (await new Browser().open(url)).signIn('alice', password);
    return (await consent.press('decision', 'allow')).location;
  }
  const whoami = pythonClient(t, `${origin}/mcp`, follow);
  assert.equal((await whoami(`${origin}/mcp`)).result, 'alice');
}
