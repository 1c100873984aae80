// Envoy spends seconds compiling the module at every start, but keeps the result while it runs. So
// test files that run one after another in one process can take turns in one Envoy.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';

import { startEnvoy } from './envoy.mjs';

/**
 * A second argument for `useStack`. Each stack gets a new port, and so new issuers and empty stores,
 * with its own listeners and clusters. `options` holds what cannot change, such as `env` and `binary`.
 */
export function sharedEnvoy(options) {
  let envoy;
  let fixed;
  return {
    async take(own) {
      envoy ??= await startEnvoy({ dynamic: true, args: ['--drain-time-s', 5], ...options });
      fixed ??= envoy.options;
      envoy.options = { ...fixed };
      const { accepted, log } = await envoy.update(own);
      if (!accepted) throw Object.assign(new Error(`Envoy refused the listener:\n${log}`), { log });
      return envoy;
    },
    release: async () => envoy.assertNoTrap(),
  };
}

/** Runs each `*.test.mjs` of a folder, one at a time. Each also runs alone, under `node --test FILE`. */
export function runFolder(folder) {
  const files = readdirSync(folder).filter((file) => file.endsWith('.test.mjs'));
  for (const file of files.toSorted()) test(file, () => import(pathToFileURL(join(folder, file))));
}
