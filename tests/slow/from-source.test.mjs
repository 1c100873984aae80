// What a contributor does first: add the authenticator of CONTRIBUTING.md, and build with plain cargo.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { arrived, stopped, visitors } from '../guards/visitors.mjs';
import { ok } from '../support/expect.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { textsUnder } from '../support/manual.mjs';
import { ROOT } from '../support/paths.mjs';
import { assertPasses } from '../support/programs.mjs';
import { app, useStack } from '../support/stack.mjs';

const COPY = join(ROOT, 'target', 'from-source');

function buildWithGuest() {
  rmSync(join(COPY, 'src'), { recursive: true, force: true });
  for (const name of ['Cargo.toml', 'Cargo.lock', 'askama.toml', 'src']) {
    cpSync(join(ROOT, name), join(COPY, name), { recursive: true });
  }
  const path = (file) => join(COPY, 'src/login/authenticators', file);
  const edit = (file, from, to) => writeFileSync(path(file), readFileSync(path(file), 'utf8').replace(from, to));
  writeFileSync(path('guest.rs'), textsUnder('CONTRIBUTING.md', 'Adding an authenticator', 'rust')[0]);
  edit('mod.rs', /^mod /m, 'mod guest;\n$&');
  edit('types.rs', /^types! \{/m, '$&\n    super::guest::Guest,');

  // The script only finds a compiler for the target. It adds nothing to what cargo does.
  const cargo = ['wasm32-wasip1', 'build', '--release', '--locked', '--target-dir', 'target'];
  assertPasses(join(ROOT, 'scripts/cargo-wasm.sh'), cargo, { cwd: COPY });
  return join(COPY, 'target/wasm32-wasip1/release/envoy_oidc_provider.wasm');
}

const module = buildWithGuest();
const etcd = await startEtcd();
test.after(() => etcd.stop());

// On etcd a guard has to wait for its verdict, which takes the most of the ABI.
const { op } = await useStack({
  module,
  clusters: { etcd: etcd.cluster() },
  config: {
    store: { type: 'etcd', cluster: 'etcd' },
    authenticators: [
      { id: 'password', type: 'password', pipe_id: 'passwords' },
      { id: 'anyone', type: 'guest', name: 'visitor', subject_prefix: 'guest:', app_tag: 'open' },
    ],
    rps: [app('wiki'), app('forum', { app_tag: 'open' })],
    guards: [{ hosts: 'wiki.test', client_id: 'wiki', headers: { 'x-user': '${claims.sub}' } }],
  },
});

test('a module from plain cargo build signs a user in', async () => {
  const { id_token } = await op.rp('wiki').signIn();
  assert.equal((await op.verify(id_token, { audience: 'wiki' })).claims.sub, 'alice');
});

test('it holds a request with a body at a guard, until the verdict', async () => {
  const { at, newBrowser } = visitors(op);
  const post = (browser) => browser.fetch(at('wiki.test'), { method: 'POST', body: 'an edit' });
  const browser = newBrowser();
  stopped(await post(browser), 401);
  arrived(await browser.enter(at('wiki.test')));
  const { headers, body } = arrived(await post(browser));
  assert.deepEqual([headers['x-user'], body], ['alice', 'an edit']);
});

test("the example's authenticator signs a guest in", async () => {
  const forum = op.rp('forum');
  const { location } = await (await forum.start()).press('authenticator', 'anyone');
  const { id_token } = ok(await forum.redeem(new URL(location).searchParams.get('code')));
  assert.equal((await op.verify(id_token, { audience: 'forum' })).claims.sub, 'guest:visitor');
});
