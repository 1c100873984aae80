// Runs real Envoy with the built module.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { bootstrap, typed } from './bootstrap.mjs';
import { send } from './http.mjs';
import { tool } from './paths.mjs';
import { freePort, LOOPBACK } from './ports.mjs';
import { until } from './wait.mjs';

export const ISTIO = process.env.E2E_HOST === 'istio';

const TRAP = /^.*(Function: \w+ failed|RuntimeError|panicked at|in-VM backtrace|Caught Segmentation).*$/m;

const DISCOVERY = {
  cds: {
    key: 'clusters',
    type: 'envoy.config.cluster.v3.Cluster',
    stats: 'cluster_manager.cds',
    warming: 'cluster_manager.warming_clusters',
  },
  lds: {
    key: 'listeners',
    type: 'envoy.config.listener.v3.Listener',
    stats: 'listener_manager.lds',
    warming: 'listener_manager.total_listeners_warming',
  },
};

const cleanups = [];
process.on('exit', () => cleanups.forEach((cleanup) => cleanup()));
// Node skips the exit handlers when a signal ends it, which would leave Envoy running.
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1));

/**
 * Starts Envoy and waits until it serves. If it exits instead, the error has its `log`.
 *
 * providers      Whole configurations, one a filter instance: objects, or their text.
 * format         How objects are handed over: `struct` (default), `json` or `yaml`, or a list of these.
 * env            Variables for Envoy, all passed on to the VM.
 * clusters       By name: a port, a list of ports, `{ ports, ...more of Envoy's Cluster }` or a whole Cluster.
 * routes         Envoy routes. What they leave goes to the cluster `echo`, or gets 404.
 * before, after  HTTP filters around the providers; `secrets` are static secrets for them.
 * manager        More of the HttpConnectionManager; `plugin` is more of each PluginConfig.
 * tls            The listener's transport socket, from `listenerTls`.
 * listeners      More listeners, each as what differs from the first, such as `{ port, tls }`.
 * istio          Set Envoy up as Istio would. E2E_HOST=istio makes that the default.
 * dynamic        Load listeners and clusters from watched files, which `update` needs.
 * edit           Gets the finished bootstrap, to change in place.
 * hotRestart     `{ baseId, epoch }`. An Envoy of the next epoch, on the same ports, takes over from this one.
 * mayTrap        The module is one that has been made to trap.
 * port, binary (`envoy-1.36`), module, workers, logLevel, args
 */
export async function startEnvoy(options) {
  const port = options.port ?? (await freePort());
  const adminPort = options.hotRestart?.epoch ? options.adminPort : await freePort();
  const envoy = new Envoy({ istio: ISTIO, ...options, port, adminPort });
  await envoy.start();
  return envoy;
}

class Envoy {
  #child;
  #directory = mkdtempSync(join(tmpdir(), 'envoy-oidc-'));
  #logFile = join(this.#directory, 'envoy.log');

  constructor(options) {
    this.options = options;
    cleanups.push(() => {
      this.#child?.kill('SIGKILL');
      rmSync(this.#directory, { recursive: true, force: true });
    });
  }

  get port() {
    return this.options.port;
  }

  get origin() {
    return originOf(this.options);
  }

  get pid() {
    return this.#child.pid;
  }

  get running() {
    return this.#child?.exitCode === null && this.#child.signalCode === null;
  }

  /** All that it has logged, restarts included. */
  get log() {
    return readFileSync(this.#logFile, 'utf8');
  }

  get auditEvents() {
    return Array.from(this.log.matchAll(/ audit (\{.*\})$/gm), ([, event]) => JSON.parse(event));
  }

  admin(path, options) {
    return send(`http://${LOOPBACK}:${this.options.adminPort}${path}`, options);
  }

  /** The counters and gauges whose names match a regular expression, by name. */
  async stats(filter = '') {
    const { json } = await this.admin(`/stats?format=json&filter=${encodeURIComponent(filter)}`);
    return Object.fromEntries(json.stats.filter(({ name }) => name).map(({ name, value }) => [name, value]));
  }

  /** Starts it again on the same ports, with some options changed. */
  async start(changes) {
    Object.assign(this.options, changes);
    const { binary = 'envoy', workers = 2, logLevel = 'info', args = [], env, hotRestart } = this.options;
    const restart = hotRestart ? ['--base-id', hotRestart.baseId, '--restart-epoch', hotRestart.epoch] : ['--disable-hot-restart'];
    const flags = [...restart, '--concurrency', workers, '--log-level', logLevel, ...args];
    const log = openSync(this.#logFile, 'a');
    this.#child = spawn(tool(binary), ['--config-path', this.#writeConfiguration(), ...flags], {
      env: { ...process.env, ...env },
      stdio: ['ignore', log, log],
    });
    this.#child.unref();
    closeSync(log);
    const isServing = async () => {
      if (!this.running) throw Object.assign(new Error(`Envoy exited:\n${this.log.slice(-4000)}`), { log: this.log });
      const stats = await this.stats('^listener_manager.workers_started$').catch(() => ({}));
      return stats['listener_manager.workers_started'] === 1;
    };
    // Compiling the module takes seconds of CPU time, and so minutes on a crowded machine.
    await until('Envoy to start', isServing, { seconds: 240 });
  }

  /** Reconfigures a `dynamic` Envoy. Returns whether it `accepted` the listeners, and the `log` since. */
  async update(changes) {
    const start = this.log.length;
    const document = bootstrap(Object.assign(this.options, changes));
    assert.ok(await this.#reload(DISCOVERY.cds, document), `Envoy refused the clusters:\n${this.log.slice(start)}`);
    return { accepted: await this.#reload(DISCOVERY.lds, document), log: this.log.slice(start) };
  }

  async #reload(service, document) {
    const read = async () => {
      const stats = await this.stats('^(cluster|listener)_manager');
      const [success, rejected] = ['success', 'rejected'].map((name) => stats[`${service.stats}.update_${name}`]);
      return { success, rejected, warming: stats[service.warming] };
    };
    const before = await read();
    this.#writeResources(service, document);
    const after = await until(`Envoy to read its new ${service.key}`, async () => {
      const state = await read();
      return state.success + state.rejected > before.success + before.rejected && !state.warming && state;
    });
    return after.success > before.success;
  }

  /** Ends it, and fails if the module ever trapped. */
  async stop(signal = 'SIGTERM') {
    if (this.running) {
      this.#child.ref();
      this.#child.kill(signal);
      await once(this.#child, 'exit');
    }
    this.assertNoTrap();
  }

  assertNoTrap() {
    const trap = this.options.mayTrap ? null : TRAP.exec(this.log);
    assert.ok(!trap, `the module trapped:\n${trap?.input.slice(trap.index, trap.index + 3000)}`);
  }

  kill() {
    return this.stop('SIGKILL');
  }

  async restart(changes) {
    await this.stop();
    await this.start(changes);
  }

  #writeConfiguration() {
    const document = bootstrap(this.options);
    if (this.options.dynamic) {
      const source = (service) => ({ path_config_source: { path: this.#writeResources(service, document) } });
      document.dynamic_resources = { cds_config: source(DISCOVERY.cds), lds_config: source(DISCOVERY.lds) };
    }
    return this.#write('envoy.json', document);
  }

  /** Moves one kind of resource out of a bootstrap, into the file that Envoy watches for it. */
  #writeResources({ key, type }, document) {
    const resources = document.static_resources[key].splice(0).map((resource) => typed(type, resource));
    return this.#write(`${key}.json`, { resources });
  }

  // Envoy notices a watched file only when another is moved onto it.
  #write(name, document) {
    const path = join(this.#directory, name);
    writeFileSync(`${path}.new`, JSON.stringify(document));
    renameSync(`${path}.new`, path);
    return path;
  }
}

export const originOf = ({ port, tls }) => `${tls ? 'https' : 'http'}://${LOOPBACK}:${port}`;
