// Runs the demo as people do: in a process group of its own, which Ctrl-C signals as a whole.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseEnv } from 'node:util';

import { ROOT } from './paths.mjs';
import { LOOPBACK } from './ports.mjs';
import { until } from './wait.mjs';

const PORTS = ['gateway', 'applications', 'pipes', 'admin', 'etcd', 'etcdPeers'];

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/** Listens on a port, or returns nothing if it is taken. */
export async function occupy(port) {
  const server = createServer().listen(port, LOOPBACK);
  return once(server, 'listening').then(() => server, () => undefined);
}

async function allFree(ports) {
  const servers = await Promise.all(Object.values(ports).map(occupy));
  await Promise.all(servers.map((server) => server && once(server.close(), 'close')));
  return servers.every(Boolean);
}

/** A demo that is not yet started, with an empty state and ports below those of `freePort`. */
export async function newDemo() {
  return until('six free ports in a row', async () => {
    const first = randomInt(12_000, 19_990);
    const ports = Object.fromEntries(PORTS.map((name, index) => [name, first + index]));
    return (await allFree(ports)) && new Demo(ports);
  });
}

class Demo {
  #child;
  state = mkdtempSync(join(tmpdir(), 'oidc demo-'));
  output = '';

  constructor(ports) {
    this.ports = ports;
    this.origin = `http://localhost:${ports.gateway}`;
    process.on('exit', () => {
      if (this.running) process.kill(-this.#child.pid, 'SIGKILL');
      rmSync(this.state, { recursive: true, force: true });
    });
  }

  get running() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  get secrets() {
    return parseEnv(readFileSync(join(this.state, 'secrets.env'), 'utf8'));
  }

  /** `make run`, with the module that is already built. Rejects with the output if it exits. */
  makeRun(...variables) {
    const own = [`PORT=${this.ports.gateway}`, `STATE=${this.state}`];
    return this.#start('make', ['--assume-old=module', 'run', ...own, ...variables]);
  }

  /** The launcher without make, as the release archive and the compose file use it. */
  launch(...options) {
    return this.#start('envoy/demo/run.sh', ['--port', this.ports.gateway, '--state', this.state, ...options]);
  }

  /** Ctrl-C. Fails unless that ends every process, without a complaint. */
  async interrupt() {
    if (!this.running) return;
    const before = this.output.length;
    process.kill(-this.#child.pid, 'SIGINT');
    await once(this.#child, 'close');
    assert.throws(() => process.kill(-this.#child.pid, 0), { code: 'ESRCH' }, 'a process is left');
    assert.doesNotMatch(this.output.slice(before), /^(error:|Traceback)/m);
  }

  async #start(command, args) {
    const env = { ...process.env, MAKEFLAGS: '', PYTHON: join(ROOT, '.tools/venv/bin/python') };
    this.#child = spawn(command, args, { cwd: ROOT, env, detached: true });
    this.output = '';
    let closed = false;
    this.#child.on('close', () => (closed = true));
    for (const stream of [this.#child.stdout, this.#child.stderr]) stream.on('data', (text) => (this.output += text));
    await until('the demo to start', () => {
      if (closed) throw new Error(`the demo exited with ${this.#child.exitCode}:\n${this.output}`);
      return this.output.includes('Ctrl-C stops everything');
    });
  }
}
