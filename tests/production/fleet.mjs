// Two Envoys that serve one issuer from one etcd, as behind a load balancer.
import { after } from 'node:test';

import { startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { useStack } from '../support/stack.mjs';
import { balanceWorkers, KEEP_CONNECTIONS } from './load.mjs';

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

/** As `startEtcd`, and stops it after the file. */
export async function useEtcd(options) {
  const etcd = await startEtcd(options);
  after(() => etcd.stop());
  return etcd;
}

/**
 * As `useStack`, with `etcd` of so many `members`, and two `replicas`, each `{ envoy, op }`.
 * The returned `op` sends each request to the other replica than the last.
 */
export async function useFleet({ members, config, ...options }) {
  const etcd = await useEtcd({ members });
  const stack = await useStack({
    config: { store: PATIENT_ETCD, ...config },
    clusters: { etcd: etcd.cluster('etcd', { health_checks: [HEALTH_CHECK] }) },
    manager: KEEP_CONNECTIONS,
    edit: balanceWorkers,
    ...options,
  });
  const second = await startEnvoy({ ...stack.envoy.options, port: undefined });
  after(() => second.stop());

  const replicas = [stack.envoy, second].map((envoy) => ({ envoy, op: stack.op.via({ port: envoy.port }) }));
  let turn = 0;
  const op = stack.op.via(() => ({ port: replicas[turn++ % replicas.length].envoy.port }));
  return { ...stack, etcd, replicas, op };
}
