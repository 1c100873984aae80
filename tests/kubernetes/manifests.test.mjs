// The project's manifests, against their schemas and against each other.
import assert from 'node:assert/strict';
import { globSync } from 'node:fs';
import { test } from 'node:test';

import YAML from 'yaml';

import { asWasmPlugin, documentsOf, resourceIn, validateManifest } from '../support/manifests.mjs';
import { edited, opctl, passed, projectFile } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';

const FILES = globSync('envoy/{istio,envoy-gateway,kubernetes}/**/*.yaml', { cwd: ROOT });
const [ISTIO, GATEWAY] = ['envoy/istio/provider.yaml', 'envoy/envoy-gateway/provider.yaml'];

for (const file of FILES) {
  test(`${file} fits its schemas`, () => Promise.all(documentsOf(projectFile(file)).map(validateManifest)));
}

test('the schemas do refuse a wrong manifest', async () => {
  for (const [file, from, to, field] of [
    [ISTIO, 'phase: AUTHN', 'phase: FIRST', /phase/],
    [GATEWAY, 'type: Image', 'type: Picture', /type/],
    ['envoy/kubernetes/etcd.yaml', 'replicas: 3', 'replicas: three', /replicas/],
  ]) {
    await assert.rejects(validateManifest(documentsOf(edited(projectFile(file), from, to))[0]), field);
  }
});

test('the TrafficExtensions say the same as the WasmPlugins', () => {
  const extensions = documentsOf(projectFile('envoy/istio/traffic-extension/provider.yaml'));
  assert.deepEqual(extensions.map(asWasmPlugin), documentsOf(projectFile(ISTIO)));
});

test('the manifests and the manual name the image of this version', () => {
  const [, version] = passed(opctl(['--version'])).trim().split(' ');
  const text = [...FILES, 'docs/istio.md', 'docs/envoy-gateway.md'].map(projectFile).join();
  assert.deepEqual(new Set(text.match(/(?<=(envoy-oidc-provider|oci):)[\d.]+/g)), new Set([version]));
});

test("Istio's plugins are on the gateway's pods, at the port that it serves and probes", () => {
  const [gateway, deployment] = ['Gateway', 'Deployment'].map((kind) => resourceIn('envoy/istio/gateway.yaml', kind).spec);
  const { port } = deployment.template.spec.containers[0].readinessProbe.httpGet;
  assert.deepEqual(gateway.servers.map((server) => server.port.number), [port]);
  for (const { spec } of documentsOf(projectFile(ISTIO))) {
    assert.deepEqual([spec.selector, spec.match], [deployment.selector, [{ ports: [{ number: port }] }]]);
  }
});

test('every gateway has the same rules for the labels of metrics', () => {
  const texts = [
    projectFile('envoy/envoy.yaml'),
    resourceIn('envoy/istio/gateway.yaml', 'ConfigMap').data['bootstrap.yaml'],
    resourceIn(GATEWAY, 'EnvoyProxy').spec.bootstrap.value,
  ];
  const [own, ...others] = texts.map((text) => YAML.parse(text).stats_config);
  assert.deepEqual(others, [own, own]);
});
