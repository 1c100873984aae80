// The provider of `opctl init`, with what a guide of the manual adds to it.
import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseEnv } from 'node:util';

import YAML from 'yaml';

import { blocksOf, commandsUnder } from './manual.mjs';
import { emptyFolder, OPCTL, opctl, passed } from './opctl.mjs';
import { PYTHON, tool } from './paths.mjs';
import { freePorts, launch } from './programs.mjs';

/**
 * Follows the section `heading` of `page`: saves its Python as `server.py`, adds its YAML to `envoy.yaml`, and
 * runs its commands. The ports 10000 and 8000 become free ones. Returns `{ origin, password, folder }`.
 */
export async function followGuide(t, page, heading) {
  const [port, folder] = [await freePorts(), emptyFolder()];
  passed(opctl(['init', folder, '--port', port]));
  const own = (language) =>
    blocksOf(page, language)
      .filter((block) => block.heading === heading)
      .map(({ text }) => text.replaceAll('10000', port).replaceAll('8000', port + 2));

  const file = YAML.parse(readFileSync(join(folder, 'envoy.yaml'), 'utf8'));
  const manager = file.static_resources.listeners[0].filter_chains[0].filters[0].typed_config;
  const provider = manager.http_filters[0].typed_config.config.configuration.value;
  for (const { clusters = [], routes = [], ...settings } of own('yaml').map((text) => YAML.parse(text))) {
    file.static_resources.clusters.push(...clusters);
    manager.route_config.virtual_hosts[0].routes.unshift(...routes);
    Object.assign(provider, settings);
  }
  writeFileSync(join(folder, 'envoy.yaml'), YAML.stringify(file));
  writeFileSync(join(folder, 'server.py'), own('python').join(''));

  const commands = `set -ae; . ./secrets.env; python3 pipes.py & python3 server.py &\n${commandsUnder(page, heading)}`;
  const PATH = [...[PYTHON, OPCTL, tool('envoy')].map(dirname), process.env.PATH].join(':');
  const shell = launch(t, ['sh', '-c', commands], { cwd: folder, env: { PATH } });
  for (const each of [port, port + 1, port + 2]) await shell.serves(`http://localhost:${each}/`);
  const { ALICE_PASSWORD } = parseEnv(readFileSync(join(folder, 'secrets.env'), 'utf8'));
  return { origin: `http://localhost:${port}`, password: ALICE_PASSWORD, folder };
}
