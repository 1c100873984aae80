// The manual against the product: its examples load.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { globSync } from 'node:fs';
import { basename } from 'node:path';
import { test } from 'node:test';

import Ajv from 'ajv';
import YAML from 'yaml';

import { bootstrap } from '../support/bootstrap.mjs';
import { certificateAuthority } from '../support/certificates.mjs';
import { documentsOf, validateManifest } from '../support/manifests.mjs';
import { blocksOf } from '../support/manual.mjs';
import { BARE, check, opctl, passed, saved } from '../support/opctl.mjs';
import { ROOT, tool } from '../support/paths.mjs';

const schema = JSON.parse(passed(opctl(['schema'])));
const ajv = new Ajv({ allErrors: true });
const fitsSchema = ajv.compile(schema);

/** A fragment of top-level settings, laid over a base that has the pipes it names. */
function completed(fragment) {
  const { rps: _, ...base } = YAML.parse(BARE);
  const names = Array.from(JSON.stringify(fragment).matchAll(/pipe_id":"([^"]+)"/g), ([, name]) => name);
  const pipes = Object.fromEntries(names.map((name) => [name, { cluster: 'pipes', path: '/' }]));
  const keys = [...base.keys, { private_key: '${env.OP_EC_KEY}' }];
  return { ...base, keys, ...fragment, pipes: { ...base.pipes, ...pipes, ...fragment.pipes } };
}

async function checkExample(text) {
  const flags = ['--allow-unset'];
  const documents = documentsOf(text);
  const [first] = documents;
  if (first.apiVersion) {
    await Promise.all(documents.map(validateManifest));
    if (documents.some(({ kind }) => kind === 'WasmPlugin')) passed(check(text, { flags }));
  } else if (first.static_resources) {
    passed(check(text, { flags }));
  } else {
    const isWhole = first.hold_filter || (first.issuer && first.keys);
    const document = isWhole ? first : completed(first);
    passed(check(isWhole ? text : JSON.stringify(document), { flags }));
    assert.ok(fitsSchema(document), ajv.errorsText(fitsSchema.errors));
  }
}

const ca = certificateAuthority();
const server = ca.issueForLoopback();

/** Has Envoy validate a piece of its file, in a bootstrap that supplies the rest. It connects to nothing. */
function checkInEnvoy(text) {
  const withOwnFiles = (key, value) => {
    if (key !== 'filename') return value;
    return saved(value.endsWith('.key') ? server.key : server.cert, basename(value));
  };
  const { clusters = [], http_filters, transport_socket, virtual_hosts, routes, ...unplaced } = YAML.parse(text, withOwnFiles);
  assert.deepEqual(unplaced, {}, 'this test does not know where these go');
  const named = Array.from(text.matchAll(/\bcluster: (\w+)/g), ([, name]) => [name, 1]);
  const document = bootstrap({
    port: 0,
    adminPort: 0,
    routes,
    before: http_filters,
    tls: transport_socket,
    manager: virtual_hosts && { route_config: { virtual_hosts } },
    clusters: Object.fromEntries([...named, ...clusters.map((cluster) => [cluster.name, cluster])]),
  });
  const file = saved(JSON.stringify(document), 'envoy.json');
  const { status, stderr } = spawnSync(tool('envoy'), ['--mode', 'validate', '-c', file], { encoding: 'utf8' });
  assert.equal(status, 0, stderr);
}

test('Envoy refuses a piece of its file with a misspelt field', () => {
  const cluster = '{name: a, load_assignment: {cluster_name: a}, conect_timeout: 1s}';
  assert.throws(() => checkInEnvoy(`clusters: [${cluster}]`), /conect_timeout/);
});

for (const page of globSync(['README.md', 'docs/**/*.md'], { cwd: ROOT })) {
  for (const { line, text } of blocksOf(page, 'yaml')) {
    test(`the example at ${page}:${line} is valid`, async () => {
      assert.ok(
        YAML.parseAllDocuments(text).every(({ errors }) => errors.length === 0),
        'it is not YAML',
      );
      // This first line marks a piece of an Envoy file, which has none of the provider's settings.
      await (text.startsWith('# envoy.yaml') ? checkInEnvoy(text) : checkExample(text));
    });
  }
}

test('the schema refuses an unknown setting, a wrong type and a missing one', () => {
  const good = YAML.parse(BARE);
  assert.ok(fitsSchema(good) && fitsSchema({ hold_filter: true }));
  for (const change of [{ isuer: 'x' }, { rps: [{ client_id: 7 }] }, { rps: [{}] }, { store: { type: 'redis' } }]) {
    assert.ok(!fitsSchema({ ...good, ...change }), JSON.stringify(change));
  }
});
