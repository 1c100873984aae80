// A real browser: the installed Chromium, driven by playwright-core.

import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const PATIENCE_MS = 30_000;

// Chromium calls home unless told not to. The resolver rule keeps even a test's mistake on loopback.
const LOOPBACK_ONLY = [
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-quic',
  '--disable-sync',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE *.localhost, EXCLUDE 127.0.0.*',
];

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function findChromium() {
  const folders = (process.env.PATH ?? '').split(delimiter);
  const onPath = NAMES.flatMap((name) => folders.map((folder) => join(folder, name)));
  const path = process.env.CHROMIUM || onPath.find(isExecutable);
  if (!path) throw new Error('no chromium on PATH: run `scripts/setup.sh chromium`, or set CHROMIUM to its path');
  return path;
}

/** Starts a headless Chromium. Share one in a file, and `close()` it at the end. */
export async function startChromium() {
  const browser = await chromium.launch({ executablePath: findChromium(), args: ['--disable-gpu', ...LOOPBACK_ONLY] });
  return {
    /**
     * A page with cookies of its own, closed when the test `t` ends. `options` are Playwright's for a context, such as
     * `locale`, `colorScheme` and `viewport`. `page.violations` lists what a Content-Security-Policy blocked.
     */
    async newPage(t, options = {}) {
      const context = await browser.newContext(options);
      t.after(() => context.close());
      context.setDefaultTimeout(PATIENCE_MS);
      const violations = [];
      context.on('console', (message) => {
        if (message.text().includes('Content Security Policy')) violations.push(message.text());
      });
      return Object.assign(await context.newPage(), { violations });
    },
    close: () => browser.close(),
  };
}

/** Fills in the provider's sign-in form and sends it with Enter, as people do. */
export async function enterPassword(page, username, password) {
  await page.locator('[name=username]').fill(username);
  await page.locator('[name=password]').fill(password);
  await page.keyboard.press('Enter');
}
