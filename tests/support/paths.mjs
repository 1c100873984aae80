// Where the build and scripts/setup.sh put things.
import { existsSync } from 'node:fs';
import { join } from 'node:path';

export const ROOT = join(import.meta.dirname, '..', '..');
export const MODULE = join(ROOT, 'dist', 'envoy_oidc_provider.wasm');
export const PYTHON = join(ROOT, '.tools', 'venv', 'bin', 'python');
export const RELEASED_MODULE = join(ROOT, 'target', 'released.wasm');

/** The path of a pinned tool, such as `envoy` or `envoy-1.36`. */
export function tool(name) {
  const path = join(ROOT, '.tools', 'bin', name);
  if (!existsSync(path)) throw new Error(`${path} is missing: run scripts/setup.sh ${name}`);
  return path;
}
