// Istio's resources: their schemas, and what Istio makes of a WasmPlugin.
import YAML from 'yaml';

import { wasmFilter } from './bootstrap.mjs';

export const documentsOf = (text) => YAML.parseAllDocuments(text).map((document) => document.toJS());

/** Throws unless the manifest fits the schema in Istio's definition of its kind. */
export async function validateManifest(manifest) {
  const models = await import(`@kubernetes-models/istio/${manifest.apiVersion}/${manifest.kind}`);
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
