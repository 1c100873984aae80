// Programs as a user starts them, and the sign-ins that show that they work.
import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { parseEnv } from 'node:util';

import { Browser } from './browser.mjs';
import { newDemo } from './demo.mjs';
import { ok } from './expect.mjs';
import { send } from './http.mjs';
import { Provider } from './provider.mjs';
import { until } from './wait.mjs';

/** The first of six free ports in a row. */
export const freePorts = async () => (await newDemo()).ports.gateway;

/** Runs a checker to its end, and fails with what it said unless it succeeds. */
export function assertPasses(program, args, options) {
  const { status, stdout, stderr, error } = spawnSync(program, args, { encoding: 'utf8', ...options });
  assert.equal(status, 0, error ?? stdout + stderr);
}

/** Starts a program in a process group of its own, which ends with the test `t`. */
export function launch(t, [program, ...args], options) {
  const child = spawn(program, args, { detached: true, stdio: ['ignore', 'pipe', 'pipe'], ...options });
  const closed = once(child, 'close');
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));

  const stop = () => {
    try {
      process.kill(-child.pid, 'SIGTERM');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  };
  process.once('exit', stop);
  t.after(() => {
    process.off('exit', stop);
    stop();
    return closed;
  });

  /** Waits until the URL gives any answer. */
  const serves = (url, options) =>
    until(
      url,
      () => {
        assert.equal(child.exitCode, null, `${program} exited:\n${output}`);
        return send(url).catch(() => false);
      },
      options,
    );
  return { serves };
}

/** Starts a program to talk to by lines. It ends with the test `t`, or after two minutes. */
export function converse(t, [program, ...args]) {
  const child = spawn(program, args, { timeout: 120_000 });
  const status = once(child, 'close').then(([code]) => code);
  t.after(() => child.kill());
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    status,
    say: (line) => child.stdin.write(`${line}\n`),

    /** The next line that matches. */
    async hear(pattern) {
      for (let line; !(line = await lines.next()).done; ) if (pattern.test(line.value)) return line.value;
      assert.fail(`${program} ended with ${await status}:\n${errors}`);
    },
  };
}

/** Signs in to the demo's wiki, and checks the claims that it shows. */
export async function signInToDemo(origin) {
  const form = await new Browser().open(`${origin}/wiki/sign-in`);
  const page = await form.signIn('alice', 'wonderland');
  assert.equal(page.url, `${origin}/wiki/`);
  assert.match(page.words, /alice@example\.com/);
}

/** Signs in to the provider that `opctl init` wrote into `folder`, and checks the ID token. */
export async function signInToStarter(origin, folder) {
  const secrets = parseEnv(readFileSync(join(folder, 'secrets.env'), 'utf8'));
  const form = await new Browser().open(`${origin}/`);
  const again = await form.signIn('alice', 'a wrong password');
  assert.ok(again.find('[role=alert]'), `${again}`);
  const callback = await again.signIn('alice', secrets.ALICE_PASSWORD);
  assert.match(callback.text, /curl -u/);

  const rps = [{ client_id: 'app', client_secret: secrets.APP_SECRET, redirect_uri: `${origin}/callback` }];
  const op = new Provider({ issuer: `${origin}/oidc`, rps });
  const tokens = ok(await op.rp('app').redeem(new URL(callback.url).searchParams.get('code')));
  const { claims } = await op.verify(tokens.id_token, { audience: 'app' });
  assert.deepEqual([claims.sub, claims.email], ['alice', 'alice@example.com']);
}
