// The first section of docs/mcp.md, as it is written.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { Browser } from '../support/browser.mjs';
import { followGuide } from '../support/starter.mjs';
import { pythonClient } from './python.mjs';

test('the guide leads from opctl init to a tool that knows its user', async (t) => {
  const { origin, password } = await followGuide(t, 'docs/mcp.md', 'Try it');
  async function follow(url) {
    const consent = await (await new Browser().open(url)).signIn('alice', password);
    return (await consent.press('decision', 'allow')).location;
  }
  const whoami = pythonClient(t, `${origin}/mcp`, follow);
  assert.equal((await whoami(`${origin}/mcp`)).result, 'alice');
});
