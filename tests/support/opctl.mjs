// Runs the built opctl, and gives it files to read.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { EC_KEY, makeSecret, RSA_KEY } from './keys.mjs';
import { ROOT } from './paths.mjs';

export const OPCTL = join(ROOT, 'dist', 'opctl');

const scratch = mkdtempSync(join(tmpdir(), 'envoy-oidc-install-'));
process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));

export const emptyFolder = () => mkdtempSync(join(scratch, 'folder-'));

export function saved(contents, name = 'config.yaml') {
  const path = join(emptyFolder(), name);
  writeFileSync(path, contents);
  return path;
}

export const projectFile = (path) => readFileSync(join(ROOT, path), 'utf8');

/** The variables that the project's example files read. */
export const SECRETS = {
  OP_RSA_KEY: RSA_KEY.pem,
  OP_EC_KEY: EC_KEY.pem,
  OP_SEALING_SECRET: makeSecret(),
  PIPE_TOKEN: makeSecret(),
  APP_SECRET: makeSecret(),
};

/** Returns `{ status, stdout, stderr }`. It sees no variables but those in `env`. */
export function opctl(args, { env = {}, program = OPCTL, ...options } = {}) {
  const result = spawnSync(program, args, { env, encoding: 'utf8', cwd: scratch, ...options });
  // It may refuse its arguments before it reads its input.
  if (result.error?.code !== 'EPIPE') assert.ifError(result.error);
  assert.doesNotMatch(result.stderr, /panicked/);
  return result;
}

/** Runs `opctl check` on text or bytes. */
export const check = (input, { flags = [], env = SECRETS } = {}) => opctl(['check', '-', ...flags], { input, env });

/** Asserts success, and returns the output. */
export function passed({ status, stdout, stderr }) {
  assert.equal(status, 0, stderr);
  return stdout;
}

/** Asserts a failure whose message matches every pattern. */
export function failed({ status, stdout, stderr }, ...patterns) {
  assert.deepEqual([status, stdout], [1, ''], stderr);
  for (const pattern of patterns) assert.match(stderr, pattern);
  return stderr;
}

/** Asserts success with a warning that matches. */
export function warned(result, pattern) {
  passed(result);
  assert.match(result.stderr, new RegExp(`warning: .*${pattern.source}`));
}

/** Replaces text that must be there, so that a test cannot pass on an unchanged file. */
export function edited(text, from, to) {
  const changed = text.replace(from, () => to);
  assert.notEqual(changed, text, `found no ${from}`);
  return changed;
}

/** A small valid configuration. It ends inside its one application, for tests to add to. */
export const BARE = `issuer: https://id.example.com/oidc
keys:
  - private_key: \${env.OP_RSA_KEY}
sealing_secrets: ["\${env.OP_SEALING_SECRET}"]
pipes:
  passwords: {cluster: pipes, path: /passwords}
  profile: {cluster: pipes, path: /profile}
authenticators:
  - {id: password, type: password, pipe_id: passwords}
rps:
  - client_id: app
    client_secret: \${env.APP_SECRET}
    redirect_uri: https://app.example.com/callback
`;
