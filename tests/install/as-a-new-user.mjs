// Follows docs/install.md word for word, downloads and release builds included, on the last commit.
// That takes minutes, so `make test` leaves it out. After `make dist`:
//
//   .tools/bin/node tests/install/as-a-new-user.mjs
import { execFileSync } from 'node:child_process';
import { copyFileSync, globSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';

import { commandsUnder } from '../support/manual.mjs';
import { emptyFolder } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';
import { freePorts, launch, signInToDemo, signInToStarter } from '../support/programs.mjs';

const PAGE = 'docs/install.md';
const PATIENCE = { seconds: 600 };

test('from the release archive', async (t) => {
  const [cwd, port] = [emptyFolder(), await freePorts()];
  for (const file of globSync(['*.tar.gz', 'SHA256SUMS'], { cwd: join(ROOT, 'dist') })) {
    copyFileSync(join(ROOT, 'dist', file), join(cwd, file));
  }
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

  const shell = launch(t, ['bash', '-ec', commandsUnder(PAGE, 'A provider of your own')], { cwd, env });
  for (const each of [port, port + 1]) await shell.serves(`http://localhost:${each}/`, PATIENCE);
  await signInToStarter(`http://localhost:${port}`, join(cwd, 'my-provider'));
});
