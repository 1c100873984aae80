// Profiles the module inside Envoy, with perf.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { ROOT, tool } from '../support/paths.mjs';
import { scratchFolder } from './machine.mjs';
import { prepare } from './measure.mjs';

const TOP = 40;

/**
 * perf can name Wasm functions if V8 writes a map of them, but Envoy has no setting for V8's flags.
 * So this makes a copy of Envoy in which one built-in flag, the depth of trap backtraces, is replaced.
 */
function envoyWithPerfMap() {
  const [name, builtIn] = ['envoy-perf-map', '--stack-trace-limit=%u'];
  const binary = readFileSync(tool('envoy'));
  const offset = binary.indexOf(builtIn);
  if (offset < 0) throw new Error(`this Envoy does not give V8 ${builtIn}, so it cannot be made to write a perf map`);
  binary.write('--perf-basic-prof'.padEnd(builtIn.length), offset);
  const copy = join(ROOT, '.tools', 'bin', name);
  writeFileSync(`${copy}.new`, binary, { mode: 0o755 });
  renameSync(`${copy}.new`, copy);
  return name;
}

function perfReport(data, ...flags) {
  const options = { encoding: 'utf8', maxBuffer: Infinity, stdio: ['ignore', 'pipe', 'ignore'] };
  return execFileSync('perf', ['report', `--input=${data}`, '--stdio', '--quiet', '--call-graph=none', ...flags], options);
}

/** The hottest Wasm functions, which V8 calls `JS:<mangled name>-<index>-turbofan`. */
function functions(data, flag) {
  const matches = perfReport(data, flag, '--sort=symbol').matchAll(/^(.*%) +\[\.\] JS:(.*)-\d+-turbofan/gm);
  const input = Array.from(matches, ([, shares, name]) => `${shares}  ${name}\n`).slice(0, TOP).join('');
  return execFileSync('c++filt', ['--no-verbose'], { input, encoding: 'utf8' });
}

/** Profiles the last of the row's filters, and returns where the time went. */
export async function profileRow(row, { rounds, seconds, module }) {
  await using stack = new AsyncDisposableStack();
  // V8 also leaves logs in the working directory.
  process.chdir(await scratchFolder(stack));
  stack.defer(() => process.chdir(ROOT));
  const options = Object.values(row.servers).findLast(({ kind }) => kind === 'filter');
  const { pid, sample } = await prepare(stack, row, { ...options, module, binary: envoyWithPerfMap() }, seconds);

  const data = join(ROOT, 'target', `perf-${row.id}.data`);
  mkdirSync(join(ROOT, 'target'), { recursive: true });
  const duration = rounds * seconds;
  const flags = ['--quiet', '--freq=2000', '-g', `--pid=${pid}`, `--output=${data}`];
  const perf = spawn('perf', ['record', ...flags, '--', 'sleep', duration], { stdio: 'inherit' });
  const [[status], { cpu }] = await Promise.all([once(perf, 'exit'), sample(duration)]);
  if (status !== 0) throw new Error('perf failed');

  return [
    `${row.id}: ${(cpu * 1e6).toFixed(1)} µs of CPU each. For more: perf report --input ${data}\n`,
    `By binary ([JIT] is the module):\n${perfReport(data, '--no-children', '--sort=dso').trimEnd()}\n`,
    `The module's functions, by their own time:\n${functions(data, '--no-children')}`,
    `With what they call, the host included, and then their own time:\n${functions(data, '--children')}`,
  ].join('\n');
}
