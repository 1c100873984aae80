// Follows the manual word for word, downloads and release builds included, on the last commit. That takes
// minutes, and needs Debian's `prometheus`, so `make test` leaves it out. After `make dist`:
//
//   .tools/bin/node tests/install/as-a-new-user.mjs
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';

import { visitors } from '../guards/visitors.mjs';
import { gettingStarted, mcpGuide } from '../manual/walks.mjs';
import { commandsUnder } from '../support/manual.mjs';
import { emptyFolder } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePorts, launch, signInToDemo, signInToStarter } from '../support/programs.mjs';
import { Provider } from '../support/provider.mjs';
import { download, getStarted, GETTING_STARTED } from '../support/starter.mjs';

const PAGE = 'docs/install.md';
const PATIENCE = { seconds: 600 };

test('getting started', (t) => gettingStarted(t, { installs: true }));

test('protecting an MCP server', (t) => mcpGuide(t, { installs: true }));

test('putting Prometheus behind a guard', async (t) => {
  const guide = ['docs/guards.md', 'Put an application behind a guard'];
  const { origin, password } = await getStarted(t, { guide, installs: true });
  const { at, send, newBrowser } = visitors(new Provider({ issuer: `${origin}/oidc` }));
  const [healthy, flags] = ['/-/healthy', '/api/v1/status/flags'].map((path) => at('prometheus.localhost', path));
  assert.deepEqual([(await send(healthy)).status, (await send(flags)).status], [200, 401]);

  const browser = newBrowser();
  const { location } = await (await browser.visit(flags)).signIn('alice', password);
  assert.equal((await browser.visit(location)).json.status, 'success');
  await browser.open(at('prometheus.localhost', '/.oidc/logout'), { headers: { 'sec-fetch-site': 'same-origin' } });
  assert.ok((await browser.visit(flags)).asksForPassword);
});

test('the demo, from the release archive', async (t) => {
  const [cwd, port] = [download(), await freePorts()];
  const commands = `${commandsUnder(PAGE, 'From the release archive')} --port ${port}`;
  await launch(t, ['bash', '-ec', commands], { cwd }).serves(`http://localhost:${port}/`, PATIENCE);
  await signInToDemo(`http://localhost:${port}`);
});

test('from source, with cargo install and opctl init', async (t) => {
  const [cwd, installed, port] = [emptyFolder(), emptyFolder(), await freePorts()];
  const env = {
    ...process.env,
    REPOSITORY: pathToFileURL(ROOT).href,
    CARGO_INSTALL_ROOT: installed,
    PATH: `${join(installed, 'bin')}:${process.env.PATH}`,
  };
  const install = `${commandsUnder(PAGE, 'From source')} --port ${port}`;
  execFileSync('bash', ['-ec', install], { cwd, env, stdio: ['ignore', 'ignore', 'inherit'] });

  const shell = launch(t, ['bash', '-ec', commandsUnder(GETTING_STARTED, 'Start it')], { cwd, env });
  for (const each of [port, port + 1]) await shell.serves(`http://localhost:${each}/`, PATIENCE);
  await signInToStarter(`http://localhost:${port}`, join(cwd, 'my-provider'));
});
