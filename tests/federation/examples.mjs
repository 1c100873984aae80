// The manual's examples of authenticators, so that tests run what it says.
import assert from 'node:assert/strict';

import YAML from 'yaml';

import { blocksOf } from '../support/manual.mjs';

// Its time-outs are for a machine that is not running a test suite.
const patient = (key, value) => (key === 'timeout' ? '30s' : value);
const examples = ['docs/federation.md', 'docs/envoy-identities.md']
  .flatMap((page) => blocksOf(page, 'yaml'))
  .map(({ text }) => YAML.parse(text, patient));

function find(list, key, value) {
  const found = examples.flatMap((example) => example[list] ?? []).find((entry) => entry[key] === value);
  assert.ok(found, `the manual has no example with ${value} under ${list}`);
  return found;
}

export const documentedAuthenticator = (id) => find('authenticators', 'id', id);

export const documentedCluster = (name) => find('clusters', 'name', name);

export const documentedFilter = (name) => find('http_filters', 'name', `envoy.filters.http.${name}`);
