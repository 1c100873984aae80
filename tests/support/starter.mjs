// Follows docs/getting-started.md from the release archive, and then a guide that builds on it.
import { execFileSync } from 'node:child_process';
import { copyFileSync, globSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';

import YAML from 'yaml';

import { commandsUnder, textsUnder } from './manual.mjs';
import { emptyFolder } from './opctl.mjs';
import { PYTHON, ROOT, tool } from './paths.mjs';
import { freePorts, launch } from './programs.mjs';

export const GETTING_STARTED = 'docs/getting-started.md';

/** A new folder with the archive and its checksum, as `make dist` wrote them. */
export function download() {
  const folder = emptyFolder();
  const [archive] = readFileSync(join(ROOT, 'dist/SHA256SUMS'), 'utf8').match(/\S+\.tar\.gz/);
  for (const file of [archive, 'SHA256SUMS']) copyFileSync(join(ROOT, 'dist', file), join(folder, file));
  return folder;
}

function addToEnvoyFile(path, pieces) {
  const file = YAML.parse(readFileSync(path, 'utf8'));
  const manager = file.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
  const provider = manager.http_filters[0].typed_config.config.configuration.value;
  for (const { clusters = [], routes = [], virtual_hosts = [], rps = [], ...settings } of pieces) {
    file.static_resources.clusters.push(...clusters);
    manager.route_config.virtual_hosts[0].routes.unshift(...routes);
    manager.route_config.virtual_hosts.push(...virtual_hosts);
    Object.assign(provider, settings).rps.push(...rps);
  }
  writeFileSync(path, YAML.stringify(file));
}

/**
 * Makes a provider and starts it. With a `guide`, as `[page, heading]`, that section's Python is saved as
 * `server.py`, its YAML is added to `envoy.yaml`, and its commands take the place of the one that starts Envoy.
 *
 * The manual's ports become free ones. Its `pip` lines run only with `installs`; otherwise the tests' own tools
 * stand in. Returns `{ origin, password, folder, run }`, where `run` runs more of the manual's commands.
 */
export async function getStarted(t, { guide, installs } = {}) {
  const [port, downloads] = [await freePorts(), download()];
  const local = (text) => text.replaceAll('10000', port).replace(/8000|9090/g, port + 2);
  execFileSync('bash', ['-ec', `${commandsUnder(GETTING_STARTED, 'Make a provider')} --port ${port}`], { cwd: downloads });
  const unpacked = join(downloads, globSync('*/dist', { cwd: downloads })[0], '..');
  const folder = join(unpacked, 'my-provider');

  let lines = commandsUnder(GETTING_STARTED, 'Start it').split('\n');
  if (guide) {
    const own = (language) => textsUnder(...guide, language).map(local);
    addToEnvoyFile(join(folder, 'envoy.yaml'), own('yaml').map((text) => YAML.parse(text)));
    writeFileSync(join(folder, 'server.py'), own('python').join(''));
    lines = [...lines.slice(0, -1), ...own('sh').join('').split('\n')];
  }
  const commands = lines.filter((line) => installs || !/^pip |-m venv/.test(line)).join('\n');
  const tools = installs ? [] : [PYTHON, tool('envoy')].map(dirname);
  const env = { ...process.env, PATH: [join(unpacked, 'dist'), ...tools, process.env.PATH].join(':') };
  const shell = launch(t, ['bash', '-ec', commands], { cwd: unpacked, env });
  for (const each of [port, port + 1, ...(guide ? [port + 2] : [])]) {
    await shell.serves(`http://localhost:${each}/`, { seconds: 600 });
  }

  const run = (more, variables) =>
    execFileSync('bash', ['-ec', local(more)], { cwd: folder, env: { ...env, ...variables }, encoding: 'utf8', stdio: 'pipe' });
  const { ALICE_PASSWORD } = parseEnv(readFileSync(join(folder, 'secrets.env'), 'utf8'));
  return { origin: `http://localhost:${port}`, password: ALICE_PASSWORD, folder, run };
}
