// The manifests in envoy/istio/, against Istio's schemas and `opctl check`.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import YAML from 'yaml';

import { documentsOf, validateManifest } from '../support/manifests.mjs';
import { check, edited, failed, opctl, passed, projectFile, warned } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';

const PAIR = projectFile('envoy/istio/provider.yaml');

function checkChanged(change) {
  const manifests = documentsOf(PAIR);
  change(...manifests.map(({ spec }) => spec), manifests);
  return check(manifests.map((manifest) => YAML.stringify(manifest)).join('---\n'));
}

for (const name of readdirSync(join(ROOT, 'envoy/istio'))) {
  test(`${name} fits Istio's schemas`, () =>
    Promise.all(documentsOf(projectFile(`envoy/istio/${name}`)).map(validateManifest)));
}

test('the schemas do refuse a wrong manifest', async () => {
  await assert.rejects(validateManifest(documentsOf(edited(PAIR, 'phase: AUTHN', 'phase: FIRST'))[0]), /phase/);
});

test('the manifests name the image of this version', () => {
  const version = passed(opctl(['--version']))
    .trim()
    .split(' ')[1];
  for (const { spec } of documentsOf(PAIR)) assert.ok(spec.url.endsWith(`:${version}`), spec.url);
});

test('the pair has no error and no warning, also among other resources or in a List', () => {
  const list = JSON.stringify({ apiVersion: 'v1', kind: 'List', items: documentsOf(PAIR) });
  for (const text of [PAIR, `${projectFile('envoy/istio/gateway.yaml')}---\n${PAIR}`, list]) {
    assert.match(passed(check(text, { flags: ['--strict'] })), /ok: https:\/\/id\.example\.com\/oidc/);
  }
});

test('a fault in pluginConfig is named with its plugin and its path', () => {
  failed(
    check(edited(PAIR, 'pipe_id: passwords', 'pipe_id: password')),
    /\(oidc-provider\): error: authenticators\[0\]\.pipe_id: no pipe/,
  );
});

test('a provider without use_hold_filter is an error', () => {
  failed(
    checkChanged((provider) => delete provider.pluginConfig.use_hold_filter),
    /use_hold_filter: must be true/,
  );
});

test('a misspelt kind does not leave the hold filter to pass alone', () => {
  failed(check(edited(PAIR, 'kind: WasmPlugin', 'kind: WASMPlugin')), /found no .*WasmPlugin that loads the provider/);
});

test('a quoted priority is named as the cause', () => {
  failed(check(edited(PAIR, 'priority: 1001', 'priority: "1001"')), /priority: must be a number/);
});

const BROKEN_PAIRS = {
  'is missing': (_provider, _hold, all) => all.pop(),
  'comes first': (provider, hold) => (hold.priority = provider.priority + 1),
  'has the same priority': (provider, hold) => (hold.priority = provider.priority),
  'is in another phase': (_provider, hold) => (hold.phase = 'AUTHZ'),
  'selects other pods': (_provider, hold) => (hold.selector.matchLabels.istio = 'egressgateway'),
  'is behind another plugin': (_provider, hold, all) => {
    all.push({ ...all[1], spec: { ...hold, url: 'oci://registry.example.com/other', pluginConfig: {} } });
    hold.priority -= 1;
  },
};
for (const [flaw, change] of Object.entries(BROKEN_PAIRS)) {
  test(`a hold filter that ${flaw} is an error`, () => failed(checkChanged(change), /needs a second WasmPlugin/));
}

test('a variable that vmConfig does not pass is an error', () => {
  failed(
    checkChanged((...specs) => specs.slice(0, 2).forEach((spec) => spec.vmConfig.env.pop())),
    /APP_SECRET is not passed to the VM; add it to vmConfig\.env/,
  );
});

test('what may go wrong only in a mesh is a warning', () => {
  warned(
    checkChanged((_provider, hold) => delete hold.vmConfig),
    /get different variables/,
  );
  warned(
    checkChanged((provider) => delete provider.pluginConfig.store),
    /each replica of the gateway/,
  );
  warned(
    checkChanged((provider) => (provider.pluginConfig.store.cluster = 'etcd')),
    /Istio has no cluster "etcd"/,
  );
  warned(check(PAIR.replaceAll('phase: AUTHN', 'phase: STATS')), /phase: use AUTHN/);
});

test('a key that Kubernetes would turn into a boolean is an error', () => {
  const withTexts = (key) =>
    check(edited(PAIR, '    issuer:', `    branding: {texts: {${key}: {sign_in: Logg inn}}}\n    issuer:`));
  failed(withTexts('no'), /texts\.no: Kubernetes reads this key as true or false: quote it \(line \d+\)/);
  passed(withTexts('"no"'));
});
