// Runs wrk with a load from workloads.mjs.
import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

import { scratchFolder } from './machine.mjs';

export const CONNECTIONS = 16;

/**
 * Returns a function that sends the load for some `seconds`, and fails on any wrong response.
 * Each connection waits `pauseMs` between requests.
 */
export async function prepareWrk(stack, origin, load, { connections = CONNECTIONS, pauseMs = 0 } = {}) {
  const { requests, expect, redeem, password } = load;
  const file = join(await scratchFolder(stack), 'requests');
  await writeFile(file, requests.join('\0'));
  let seed = 0;

  return async (seconds) => {
    const flags = ['--threads=1', `--connections=${connections}`, `--duration=${seconds}`, '--timeout=30'];
    const script = [file, ++seed, pauseMs, expect, ...[redeem?.head, redeem?.form, password].filter(Boolean)];
    const { stdout } = await promisify(execFile)('wrk', [...flags, '--script=load.lua', origin, '--', ...script], {
      cwd: join(import.meta.dirname, 'wrk'),
    });
    const totals = JSON.parse(stdout.trimEnd().split('\n').at(-1));
    if (totals.failed) throw new Error(`${totals.failed} wrong responses, the last: ${totals.lastBad}`);
    if (totals.broken) throw new Error(`${totals.broken} connections broke`);
    if (!totals.completed) throw new Error(`no operation was completed in ${seconds} s`);
    return totals;
  };
}
