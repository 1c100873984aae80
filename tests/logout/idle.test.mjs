// `ttl.session_idle`. Its exact bounds are tested on a virtual clock, in src/tests/time/.
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { arrived, stopped, visitors } from '../guards/visitors.mjs';
import { assertCallbackError, ok } from '../support/expect.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { authorizeSilently, signIn } from '../support/steps.mjs';

const { op } = await useSharedStack({
  config: {
    ttl: { session_idle: '4s' },
    rps: [app('wiki', { enable_refresh_token: true }), { client_id: 'dashboard' }],
    guards: [{ hosts: 'dashboard.test', client_id: 'dashboard' }],
  },
});

test('a session that is not used ends, at a guard too, and one that is used goes on', async () => {
  const { at, newBrowser } = visitors(op);
  const [url, busy, idle] = [at('dashboard.test'), newBrowser(), newBrowser()];
  const away = await signIn(op.rp('wiki'));
  for (const browser of [idle, busy]) arrived(await browser.enter(url));
  for (let n = 0; n < 18; n++) {
    await sleep(250);
    arrived(await busy.fetch(url));
  }
  stopped(await idle.fetch(url), 401);
  assertCallbackError(await authorizeSilently(op.rp('wiki'), away.browser), 'login_required');
  ok(await op.rp('wiki').refresh(away.refresh_token));
});
