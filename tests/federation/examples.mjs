// The examples of docs/federation.md, so that tests run what the manual says.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import YAML from 'yaml';

import { ROOT } from '../support/paths.mjs';

const manual = readFileSync(join(ROOT, 'docs', 'federation.md'), 'utf8');
// Its time-outs are for a machine that is not running a test suite.
const patient = (key, value) => (key === 'timeout' ? '30s' : value);
const examples = Array.from(manual.matchAll(/^```yaml\n(.*?)^```/gms), ([, block]) => YAML.parse(block, patient));

function find(list, key, value) {
  const found = examples.flatMap((example) => example[list] ?? []).find((entry) => entry[key] === value);
  assert.ok(found, `the manual has no example with ${value} under ${list}`);
  return found;
}

export const documentedAuthenticator = (id) => find('authenticators', 'id', id);

export const documentedCluster = (name) => find('clusters', 'name', name);

export const documentedFilter = (name) => find('http_filters', 'name', `envoy.filters.http.${name}`);
