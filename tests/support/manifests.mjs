// Kubernetes resources: their schemas, and what Istio makes of a WasmPlugin.
import assert from 'node:assert/strict';

import YAML from 'yaml';

import { wasmFilter } from './bootstrap.mjs';
import { check, projectFile } from './opctl.mjs';

const MODELS = [
  [/\.istio\.io\//, '@kubernetes-models/istio'],
  [/^gateway\.envoyproxy\.io\//, '@kubernetes-models/envoy-gateway'],
  [/^gateway\.networking\.k8s\.io\//, '@kubernetes-models/gateway-api'],
  [/./, 'kubernetes-models'],
];

export const documentsOf = (text) => YAML.parseAllDocuments(text).map((document) => document.toJS());

/** Runs `opctl check` on the manifests of `text`, once `change` has had the list of them. */
export function checkManifests(text, change) {
  const manifests = documentsOf(text);
  change(manifests);
  return check(manifests.map((manifest) => YAML.stringify(manifest)).join('---\n'));
}

/** The first resource of a kind in one of the project's files. */
export function resourceIn(file, kind) {
  const found = documentsOf(projectFile(file)).find((resource) => resource.kind === kind);
  assert.ok(found, `${file} has no ${kind}`);
  return found;
}

/** A TrafficExtension has the fields of a WasmPlugin, with those about the module under `wasm`. */
export function asWasmPlugin({ spec: { wasm, ...placement }, ...resource }) {
  return { ...resource, kind: 'WasmPlugin', spec: { ...placement, ...wasm } };
}

/** Throws unless the manifest fits the schema of its kind. The package for Istio has no TrafficExtension yet. */
export async function validateManifest(manifest) {
  if (manifest.kind === 'TrafficExtension') return validateManifest(asWasmPlugin(manifest));
  const [, source] = MODELS.find(([group]) => group.test(manifest.apiVersion));
  const models = await import(`${source}/${manifest.apiVersion}/${manifest.kind}`);
  new models[manifest.kind](manifest).validate();
}

/** The Envoy filters for these WasmPlugins, in Istio's order. */
export function asFilters(plugins) {
  return plugins
    .toSorted((a, b) => b.spec.priority - a.spec.priority)
    .map(({ metadata, spec }) => {
      const env = Object.fromEntries((spec.vmConfig?.env ?? []).map(({ name }) => [name]));
      const plugin = { failure_policy: spec.failStrategy };
      return wasmFilter(`${metadata.namespace}.${metadata.name}`, spec.pluginConfig, { istio: true, env, plugin });
    });
}
