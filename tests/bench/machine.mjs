// What the benchmark needs from Linux: cores, CPU time, memory and scratch space.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { mkdtempDisposable } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const status = (pid, field) => new RegExp(`^${field}:\\s+(\\S+)`, 'm').exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];

export const CORES = status('self', 'Cpus_allowed_list')
  .split(',')
  .flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });

/** For wrk, this process and whatever a server calls. */
const loadCore = () => CORES.at(-1);

/** Pins this process's main thread. The processes that it starts inherit that. */
const pin = (cores) => execFileSync('taskset', ['--cpu-list', '--pid', cores.join(), String(process.pid)]);

export function moveToLoadCore() {
  if (CORES.length < 2) throw new Error('the benchmark needs two cores: one for the server and one for wrk');
  pin([loadCore()]);
}

/** Runs `start`, so that the process that it starts is pinned to `count` cores from its first instruction. */
export async function onServerCores(count, start) {
  pin(CORES.slice(0, count));
  try {
    return await start();
  } finally {
    moveToLoadCore();
  }
}

/** User and system time, of all threads. */
export function cpuSeconds(pid) {
  const nanoseconds = (thread) => parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1e9;
}

/** Without the pages of the program file, which the kernel shares and drops as it likes. */
export const residentBytes = (pid) => status(pid, 'RssAnon') * 1024;

export const scratchFolder = async (stack) => stack.use(await mkdtempDisposable(join(tmpdir(), 'oidc-bench-'))).path;
