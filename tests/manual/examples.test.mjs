// The manual against the product: its examples load.
import assert from 'node:assert/strict';
import { basename } from 'node:path';
import { test } from 'node:test';

import Ajv from 'ajv';
import YAML from 'yaml';

import { bootstrap } from '../support/bootstrap.mjs';
import { certificateAuthority } from '../support/certificates.mjs';
import { documentsOf, validateManifest } from '../support/manifests.mjs';
import { blocksOf, PAGES, textsUnder } from '../support/manual.mjs';
import { BARE, check, opctl, passed, projectFile, saved, SECRETS } from '../support/opctl.mjs';
import { MODULE, PYTHON, tool } from '../support/paths.mjs';
import { assertPasses } from '../support/programs.mjs';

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
    if (value.endsWith('.wasm')) return MODULE;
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
    manager: { use_remote_address: true, ...(virtual_hosts && { route_config: { virtual_hosts } }) },
    // An example that adds to an earlier cluster leaves its endpoints out.
    clusters: Object.fromEntries([...named, ...clusters.map((cluster) => [cluster.name, { ports: [1], ...cluster }])]),
  });
  const file = saved(JSON.stringify(document), 'envoy.json');
  assertPasses(tool('envoy'), ['--mode', 'validate', '-c', file], { env: SECRETS });
  if (text.includes('.wasm')) passed(check(JSON.stringify(document), { flags: ['--strict'] }));
}

test('Envoy refuses a piece of its file with a misspelt field', () => {
  const cluster = '{name: a, load_assignment: {cluster_name: a}, conect_timeout: 1s}';
  assert.throws(() => checkInEnvoy(`clusters: [${cluster}]`), /conect_timeout/);
});

/** An application that has a secret and takes codes runs on a server, and must be made to use the secret. */
function assertSafeToCopy(text) {
  JSON.stringify(documentsOf(text), (key, value) => {
    if (value?.client_secret && value.redirect_uri) assert.equal(value.require_client_authentication, true);
    return value;
  });
}

const run = (program, args, input) => assertPasses(program, args, { input });

const metrics = projectFile('docs/observability.md').match(/(?<=^\| .*`)oidc_\w+(?=`.* (counter|gauge|histogram) )/gm);

const CHECKS = {
  async yaml(text) {
    assert.deepEqual(YAML.parseAllDocuments(text).flatMap(({ errors }) => errors), []);
    assertSafeToCopy(text);
    // This first line marks a piece of an Envoy file.
    await (text.startsWith('# envoy.yaml') ? checkInEnvoy(text) : checkExample(text));
  },
  json: (text) => JSON.parse(text),
  // The reader has set the variables, and sees it if a `cd` fails.
  sh: (text) => run('shellcheck', ['--shell=bash', '--severity=warning', '--exclude=SC2154,SC2164', '-'], text),
  python: (text) => run(PYTHON, ['-c', 'import ast, sys; ast.parse(sys.stdin.read())'], text),
  toml: (text) => run(PYTHON, ['-c', 'import tomllib, sys; tomllib.load(sys.stdin.buffer)'], text),
  ini: (text) => run(PYTHON, ['-c', 'import configparser, sys; configparser.ConfigParser().read_file(sys.stdin)'], text),
  promql: (text) => assert.deepEqual(text.match(/oidc_\w+/g).filter((name) => !metrics.includes(name)), []),
};

for (const page of PAGES) {
  for (const [language, checkText] of Object.entries(CHECKS)) {
    for (const { line, text } of blocksOf(page, language)) {
      test(`the example at ${page}:${line} is valid`, async () => void (await checkText(text)));
    }
  }
}

test("the pipes' calls and replies are JSON", () => {
  const lines = blocksOf('docs/pipes.md', 'text').flatMap(({ text }) => text.split('\n').filter(Boolean));
  for (const line of lines) assert.equal(typeof JSON.parse(line.replace(/^(>|< \d{3}) ?/, '') || '{}'), 'object');
});

test('Getting started shows the very entry that opctl init writes', () => {
  const [shown] = textsUnder('docs/getting-started.md', 'What you ran', 'yaml');
  const [listener] = YAML.parse(projectFile('src/bin/opctl/starter/envoy.yaml')).static_resources.listeners;
  assert.deepEqual(YAML.parse(shown).http_filters[0], listener.filter_chains[0].filters[0].typed_config.http_filters[0]);
});

test('the schema refuses an unknown setting, a wrong type and a missing one', () => {
  const good = YAML.parse(BARE);
  assert.ok(fitsSchema(good) && fitsSchema({ hold_filter: true }));
  for (const change of [{ isuer: 'x' }, { rps: [{ client_id: 7 }] }, { rps: [{}] }, { store: { type: 'redis' } }]) {
    assert.ok(!fitsSchema({ ...good, ...change }), JSON.stringify(change));
  }
});
