// The manual against the product: its examples load, and it names every setting.
import assert from 'node:assert/strict';
import { globSync } from 'node:fs';
import { test } from 'node:test';

import Ajv from 'ajv';
import YAML from 'yaml';

import { ROOT } from '../support/paths.mjs';
import { documentsOf, validateManifest } from './manifests.mjs';
import { blocksOf } from './manual.mjs';
import { BARE, check, opctl, passed, projectFile } from './opctl.mjs';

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

for (const page of globSync(['README.md', 'docs/**/*.md'], { cwd: ROOT })) {
  for (const { line, text } of blocksOf(page, 'yaml')) {
    test(`the example at ${page}:${line} is valid`, async () => {
      assert.ok(
        YAML.parseAllDocuments(text).every(({ errors }) => errors.length === 0),
        'it is not YAML',
      );
      // This first line marks a piece of an Envoy file, which has none of the provider's settings.
      if (!text.startsWith('# envoy.yaml')) await checkExample(text);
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

function* settingsIn(node) {
  if (typeof node !== 'object') return;
  for (const [keyword, value] of Object.entries(node)) {
    if (keyword !== 'properties') {
      yield* settingsIn(value);
      continue;
    }
    for (const [name, setting] of Object.entries(value)) {
      yield name;
      // For the keys of the pages' texts, the manual points to the schema.
      if (name !== 'texts') yield* settingsIn(setting);
    }
  }
}

test('the configuration reference names every setting in the schema', () => {
  const code = projectFile('docs/configuration.md')
    .match(/^```[^]*?^```|`[^`]+`/gm)
    .join(' ');
  const documented = new Set(code.match(/\w+/g));
  const settings = new Set(settingsIn(schema));
  assert.ok(settings.has('fail_location'));
  assert.deepEqual([...settings.difference(documented)], []);
});

test('the opctl page names every command and option', () => {
  const page = projectFile('docs/opctl.md');
  const commands = passed(opctl(['--help']))
    .match(/(?<=^ {2})[a-z][a-z-]+/gm)
    .filter((name) => name !== 'help');
  assert.ok(commands.includes('hash-secret'));
  for (const command of commands) {
    const options = passed(opctl([command, '-h'])).match(/--(?!help)[a-z-]+/g) ?? [];
    for (const word of [`opctl ${command}`, ...options]) assert.ok(page.includes(word), `${command}: ${word}`);
  }
});
