// Two shared Envoys, set up as for production, and etcd behind them.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';

import YAML from 'yaml';

import { startEtcd } from './etcd.mjs';
import { balanceWorkers, KEEP_CONNECTIONS } from './load.mjs';
import { ROOT } from './paths.mjs';
import { freePort } from './ports.mjs';
import { sharedEnvoy } from './shared-envoy.mjs';
import { useStack } from './stack.mjs';

const example = YAML.parse(readFileSync(join(ROOT, 'envoy', 'envoy.yaml'), 'utf8'));

function edit(bootstrap) {
  balanceWorkers(bootstrap);
  Object.assign(bootstrap, { stats_config: example.stats_config, stats_flush_interval: '0.5s' });
}

const [FIRST, SECOND] = [sharedEnvoy({ edit }), sharedEnvoy({ edit })];

export const ETCD = { type: 'etcd', cluster: 'etcd' };

/** For tests in which etcd is well: a time-out that a loaded machine does not reach by accident. */
export const PATIENT_ETCD = { ...ETCD, timeout: '30s' };

/** The health check that docs/etcd.md recommends. */
const HEALTH_CHECK = {
  http_health_check: { path: '/health?exclude=NOSPACE' },
  timeout: '2s',
  interval: '1s',
  no_traffic_interval: '1s',
  unhealthy_threshold: 1,
  healthy_threshold: 1,
};

export const useSharedStack = (options) => useStack(options, FIRST);

/** As `startEtcd`, and stops it after the suite. */
export async function useEtcd(options) {
  const etcd = await startEtcd(options);
  after(() => etcd.stop());
  return etcd;
}

/**
 * As `useStack`, with `etcd` of so many `members`, and two `replicas`, each `{ envoy, op }`.
 * The returned `op` sends each request to the other replica than the last, as a load balancer might.
 */
export async function useFleet({ members, config, clusters: more, ...options }) {
  const etcd = await useEtcd({ members });
  const stack = await useSharedStack({
    config: { store: PATIENT_ETCD, ...config },
    clusters: { etcd: etcd.cluster('etcd', { health_checks: [HEALTH_CHECK] }), ...more },
    manager: KEEP_CONNECTIONS,
    ...options,
  });
  const { providers, clusters, routes, manager } = stack.envoy.options;
  const second = await SECOND.take({ providers, clusters, routes, manager, port: await freePort() });
  after(() => SECOND.release(second));

  const replicas = [stack.envoy, second].map((envoy) => ({ envoy, op: stack.op.via({ port: envoy.port }) }));
  let turn = 0;
  const op = stack.op.via(() => ({ port: replicas[turn++ % replicas.length].envoy.port }));
  return { ...stack, etcd, replicas, op };
}
