// What scripts/dist.sh makes: the archive and the OCI image.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gunzipSync } from 'node:zlib';

import { sha256 } from '../support/keys.mjs';
import { commandsUnder } from '../support/manual.mjs';
import { emptyFolder, opctl, passed } from '../support/opctl.mjs';
import { MODULE, ROOT, tool } from '../support/paths.mjs';
import { freePorts, launch, signInToDemo } from '../support/programs.mjs';

const run = (program, args, options) => execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe', ...options });

function release() {
  const folder = emptyFolder();
  run(join(ROOT, 'scripts/dist.sh'), [folder]);
  return folder;
}

/** A PATH of these programs and no others. */
function pathOf(...programs) {
  const folder = emptyFolder();
  for (const name of programs) symlinkSync(run('sh', ['-c', `command -v ${name}`]).trim(), join(folder, name));
  return folder;
}

const out = release();
const version = passed(opctl(['--version']))
  .trim()
  .split(' ')[1];
const archive = readdirSync(out).find((name) => name.endsWith('.tar.gz'));
const image = `oci:${out}/oci:${version}`;

test('the install page leads from the archive to a sign-in, with no Rust', async (t) => {
  const downloads = emptyFolder();
  run('cp', [join(out, archive), join(out, 'SHA256SUMS'), downloads]);
  const port = await freePorts();
  // PYTHON and --envoy spare the downloads; as-a-new-user.mjs does without them.
  const env = {
    PATH: pathOf('bash', 'dirname', 'gzip', 'sha256sum', 'tar'),
    PYTHON: join(ROOT, '.tools/venv/bin/python'),
  };
  const commands = `${commandsUnder('docs/install.md', 'From the release archive')} --port ${port} --envoy "${tool('envoy')}"`;
  const demo = launch(t, ['bash', '-ec', commands], { cwd: downloads, env });
  await demo.serves(`http://localhost:${port}/`);
  await signInToDemo(`http://localhost:${port}`);
});

test('the archive has a checksum for each file, and an opctl that finds the module', () => {
  const place = emptyFolder();
  run('tar', ['-xzf', join(out, archive), '--strip-components=1'], { cwd: place });
  const verified = run('sha256sum', ['--check', 'SHA256SUMS'], { cwd: place }).match(/^.*(?=: OK$)/gm);
  const files = run('find', ['.', '-type', 'f', '!', '-name', 'SHA256SUMS', '-printf', '%P\n'], { cwd: place });
  assert.deepEqual(verified.toSorted(), files.trim().split('\n').toSorted());
  assert.doesNotMatch(files, /\.state|\.venv|secrets\.env/);
  for (const name of ['LICENSE', 'SECURITY.md', 'envoy/kubernetes/etcd.yaml', 'dist/oci/index.json', 'docs/install.md'])
    assert.ok(verified.includes(name), name);

  const starter = emptyFolder();
  passed(opctl(['init', starter], { program: join(place, 'dist/opctl') }));
  assert.ok(readdirSync(starter).includes('envoy_oidc_provider.wasm'));
});

test('skopeo copies the image, whose last layer has the module as Istio expects it', () => {
  const copy = emptyFolder();
  // Copying verifies every digest.
  run('skopeo', ['copy', image, `dir:${copy}`]);
  const layer = JSON.parse(readFileSync(join(copy, 'manifest.json'))).layers.at(-1);
  assert.equal(layer.mediaType, 'application/vnd.oci.image.layer.v1.tar+gzip');
  const tar = gunzipSync(readFileSync(join(copy, layer.digest.replace('sha256:', ''))));
  const module = run('tar', ['-xO', 'plugin.wasm'], { input: tar, encoding: null, maxBuffer: Infinity });
  assert.ok(module.equals(readFileSync(MODULE)));
  assert.deepEqual(JSON.parse(run('skopeo', ['inspect', '--config', image])).rootfs.diff_ids, [
    `sha256:${sha256(tar, 'hex')}`,
  ]);
});

test('packing again gives the same bytes', () => {
  const again = release();
  for (const name of ['SHA256SUMS', 'oci/index.json']) {
    assert.equal(readFileSync(join(again, name), 'utf8'), readFileSync(join(out, name), 'utf8'));
  }
});
