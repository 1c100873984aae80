// `opctl check` on the manifests in envoy/envoy-gateway/.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { checkManifests } from '../support/manifests.mjs';
import { check, edited, failed, passed, projectFile, warned } from '../support/opctl.mjs';

const MANIFESTS = projectFile('envoy/envoy-gateway/provider.yaml');
const GUARDS = [{ hosts: 'wiki.example.com', client_id: 'app' }];

/** `change` gets the provider's entry, the policy's `spec`, and all of the manifests. */
const checkChanged = (change) => checkManifests(MANIFESTS, (all) => change(all[0].spec.wasm[0], all[0].spec, all));

const checkGuarded = (change) =>
  checkChanged((provider, ...rest) => change(Object.assign(provider, { config: { ...provider.config, guards: GUARDS } }), ...rest));

test('the manifests have no error and no warning', () => {
  assert.match(passed(check(MANIFESTS, { flags: ['--strict'] })), /ok: https:\/\/id\.example\.com\/oidc/);
});

test('a fault in config is named with its entry and its path', () => {
  failed(
    check(edited(MANIFESTS, 'pipe_id: passwords', 'pipe_id: password')),
    /\(oidc-provider\/wasm\/0\): error: authenticators\[0\]\.pipe_id: no pipe/,
  );
});

test('the hold filter must be asked for, and must come next', () => {
  failed(checkChanged((provider) => delete provider.config.use_hold_filter), /use_hold_filter: must be true/);
  failed(checkChanged((_, policy) => policy.wasm.pop()), /the next entry of wasm must be this module/);
  failed(checkChanged((_, policy) => policy.wasm.reverse()), /the next entry of wasm must be this module/);
});

test('a variable that is not passed is an error', () => {
  failed(checkChanged((provider) => provider.env.hostKeys.pop()), /APP_SECRET is not passed .* env\.hostKeys/);
});

test("a cluster must be a route's, or be added in the file", () => {
  const withCluster = (name, patches = []) =>
    checkChanged((provider, _, all) => {
      provider.config.store.cluster = name;
      all.push({ apiVersion: all[0].apiVersion, kind: 'EnvoyPatchPolicy', spec: { jsonPatches: patches } });
    });
  warned(withCluster('etdc'), /Envoy Gateway has no cluster "etdc".*did you mean "etcd"/);
  const patch = { type: 'type.googleapis.com/envoy.config.cluster.v3.Cluster', name: 'other' };
  for (const result of [withCluster('httproute/identity/etcd/rule/0'), withCluster('other', [patch])]) {
    assert.deepEqual([result.status, result.stderr], [0, '']);
  }
});

test('failOpen is a warning, and with guards an error', () => {
  warned(checkChanged((provider) => (provider.failOpen = true)), /failOpen: .*passwords and client secrets/);
  failed(checkGuarded((provider) => (provider.failOpen = true)), /error: guards: .*would let everyone in/);
});

test('a route that the guards would not hold on is a warning', () => {
  const onRoute = [{ group: 'gateway.networking.k8s.io', kind: 'HTTPRoute', name: 'wiki' }];
  warned(checkGuarded((_, policy) => (policy.targetRefs = onRoute)), /attach it to the whole Gateway/);
  const beside = (spec) =>
    checkGuarded((_provider, _policy, all) => all.push({ ...all[0], metadata: { name: 'other' }, spec: { targetRefs: onRoute, ...spec } }));
  warned(beside({}), /the policy "other" replaces this one/);
  assert.doesNotMatch(beside({ mergeType: 'StrategicMerge' }).stderr, /warning|error/);
});

test('the embedded store, and a claim that Kubernetes would change, are warnings', () => {
  warned(checkChanged((provider) => delete provider.config.store), /each replica of the gateway/);
  warned(check(edited(MANIFESTS, 'name: ${exports.name}', 'country: no')), /country: Kubernetes reads this as false/);
});
