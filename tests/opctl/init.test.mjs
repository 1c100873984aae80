// `opctl init`: from an empty folder to a sign-in.
import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { parseEnv } from 'node:util';

import { emptyFolder, failed, OPCTL, opctl, passed, saved } from '../support/opctl.mjs';
import { MODULE, tool } from '../support/paths.mjs';
import { freePorts, launch, signInToStarter } from '../support/programs.mjs';

const port = await freePorts();
const folder = join(emptyFolder(), 'my provider');
const instructions = passed(opctl(['init', folder, '--port', port]));
const secretsIn = (place) => parseEnv(readFileSync(join(place, 'secrets.env'), 'utf8'));

test('the commands that it prints lead to a sign-in', async (t) => {
  const commands = instructions.match(/^ {2}.*/gm).join('\n');
  const env = { PATH: `${dirname(tool('envoy'))}:${process.env.PATH}` };
  const shell = launch(t, ['sh', '-c', commands], { cwd: folder, env });
  for (const each of [port, port + 1]) await shell.serves(`http://localhost:${each}/`);
  await signInToStarter(`http://localhost:${port}`, folder);
});

test('what it writes passes the check with no warning', () => {
  passed(opctl(['check', 'envoy.yaml', '--env-file', 'secrets.env', '--strict'], { cwd: folder }));
});

test('secrets are for the owner only, kept from git, and shown nowhere else', () => {
  assert.equal(statSync(join(folder, 'secrets.env')).mode & 0o777, 0o600);
  assert.equal(readFileSync(join(folder, '.gitignore'), 'utf8'), 'secrets.env\n');
  const elsewhere = instructions + readFileSync(join(folder, 'envoy.yaml')) + readFileSync(join(folder, 'pipes.py'));
  for (const secret of Object.values(secretsIn(folder))) assert.ok(!elsewhere.includes(secret));
});

test('a second run changes nothing', () => {
  const before = secretsIn(folder);
  failed(opctl(['init', folder]), /already has envoy\.yaml, pipes\.py, secrets\.env, so nothing was written/);
  assert.deepEqual(secretsIn(folder), before);
});

test('one name that is taken, even by a dangling link, stops it before it writes anything', () => {
  const place = emptyFolder();
  symlinkSync(join(place, 'elsewhere'), join(place, 'secrets.env'));
  failed(opctl(['init', place]), /already has secrets\.env/);
  assert.deepEqual(readdirSync(place), ['secrets.env']);
});

test('with no module in reach it writes the rest, with new secrets, and says what is left to do', () => {
  const [program, place] = [join(emptyFolder(), 'opctl'), emptyFolder()];
  copyFileSync(OPCTL, program);
  writeFileSync(join(place, '.gitignore'), 'mine\n');
  const result = opctl(['init', place], { program });
  passed(result);
  assert.match(result.stderr, /found no envoy_oidc_provider\.wasm/);
  assert.match(result.stderr, /add secrets\.env to it/);
  assert.equal(readFileSync(join(place, '.gitignore'), 'utf8'), 'mine\n');
  const all = [place, folder].flatMap((each) => Object.values(secretsIn(each)));
  assert.equal(new Set(all).size, all.length);
});

test('--module must be a Wasm module, which is then copied', () => {
  const place = join(emptyFolder(), 'new');
  failed(
    opctl(['init', place, '--module', saved('<html>Not Found</html>', 'module.wasm')]),
    /module\.wasm: is not a Wasm module/,
  );
  assert.ok(!existsSync(place));
  passed(opctl(['init', place, '--module', MODULE]));
  assert.ok(readFileSync(join(place, 'envoy_oidc_provider.wasm')).equals(readFileSync(MODULE)));
});
