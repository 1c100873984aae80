// `opctl check` on the manifests in envoy/istio/.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { checkManifests, documentsOf } from '../support/manifests.mjs';
import { check, edited, failed, passed, projectFile, warned } from '../support/opctl.mjs';

const PAIR = projectFile('envoy/istio/provider.yaml');
const EXTENSIONS = projectFile('envoy/istio/traffic-extension/provider.yaml');

const checkChanged = (change) => checkManifests(PAIR, (all) => change(...all.map(({ spec }) => spec), all));

test('the pair has no error and no warning, also among other resources or in a List', () => {
  const list = JSON.stringify({ apiVersion: 'v1', kind: 'List', items: documentsOf(PAIR) });
  for (const text of [PAIR, `${projectFile('envoy/istio/gateway.yaml')}---\n${PAIR}`, list, EXTENSIONS]) {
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

test('a TrafficExtension gets the same checks, also beside one of Lua or a WasmPlugin', () => {
  failed(check(edited(EXTENSIONS, 'pipe_id: passwords', 'pipe_id: password')), /authenticators\[0\]\.pipe_id: no pipe/);
  warned(check(edited(EXTENSIONS, 'failStrategy: FAIL_RELOAD', 'failStrategy: FAIL_CLOSE')), /set FAIL_RELOAD/);
  const [provider, hold] = documentsOf(EXTENSIONS);
  const list = (...items) => check(JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
  passed(list(provider, documentsOf(PAIR)[1]));
  const lua = { ...hold, spec: { ...hold.spec, wasm: undefined, lua: { inlineCode: '--' } } };
  failed(list(provider, lua, { ...hold, spec: { ...hold.spec, priority: 1 } }), /needs a second TrafficExtension/);
});

test('how far a fault reaches, and where the guards hold, are noted', () => {
  const unmatched = checkChanged((provider, hold) => [provider, hold].forEach((spec) => delete spec.match));
  assert.match(unmatched.stderr, /note: match: .* takes down every host of the gateway/);
  const guarded = checkChanged((provider) => (provider.pluginConfig.guards = [{ hosts: 'a.example', client_id: 'app' }]));
  assert.match(guarded.stderr, /note: match: the guards hold only on the pod's port 443/);
});

test('trusted_proxy_hops is a warning beside numTrustedProxies, and a note where that is not known', () => {
  const withHops = edited(PAIR, '    issuer:', '    trusted_proxy_hops: 1\n    issuer:');
  assert.match(check(withHops).stderr, /note: trusted_proxy_hops: remove it if/);
  const annotation = `annotations:\n        proxy.istio.io/config: '{"gatewayTopology": {"numTrustedProxies": 1}}'`;
  const gateway = edited(projectFile('envoy/istio/gateway.yaml'), 'annotations:', annotation);
  warned(check(`${gateway}---\n${withHops}`), /trusted_proxy_hops: with numTrustedProxies/);
});
