// The manifests' own plugins, in Envoy as Istio would set it up: no flag, an empty vm_id, Istio's
// cluster names, Istio's log lines, and the configuration as JSON with every number a double.
import assert from 'node:assert/strict';
import { execSync } from 'node:child_process';
import { after, test } from 'node:test';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { assertHas } from '../support/expect.mjs';
import { send } from '../support/http.mjs';
import { asFilters, documentsOf, resourceIn } from '../support/manifests.mjs';
import { commandsUnder } from '../support/manual.mjs';
import { projectFile, SECRETS } from '../support/opctl.mjs';
import { checkPassword, startPipes } from '../support/pipes.mjs';
import { freePort } from '../support/ports.mjs';
import { Provider } from '../support/provider.mjs';
import { until } from '../support/wait.mjs';
import { assertMetricsHaveLabels, testFlows } from './gateway.mjs';

const [port, oldPort] = [await freePort(), await freePort()];
const plugins = documentsOf(projectFile('envoy/istio/provider.yaml').replace('id.example.com', `127.0.0.1:${port}`));
const config = plugins[0].spec.pluginConfig;

const [pipes, etcd] = await Promise.all([startPipes({ passwords: checkPassword }), startEtcd()]);
const ca = certificateAuthority();
const gateway = {
  before: asFilters(plugins),
  env: SECRETS,
  tls: listenerTls({ server: ca.issueForLoopback() }),
  manager: { use_remote_address: true },
  edit: (bootstrap) => (bootstrap.stats_config = { use_all_default_tags: false }),
  // As Istio's agent passes them.
  args: [
    ...['--config-yaml', resourceIn('envoy/istio/gateway.yaml', 'ConfigMap').data['bootstrap.yaml']],
    ...['--log-format', '%Y-%m-%dT%T.%fZ\t%l\tenvoy %n %g:%#\t%v\tthread=%t'],
  ],
  clusters: { [config.pipes.passwords.cluster]: pipes.port, [config.store.cluster]: { ports: etcd.ports } },
};
const envoys = await Promise.all([
  startEnvoy({ ...gateway, port }),
  startEnvoy({ ...gateway, port: oldPort, binary: 'envoy-1.36' }),
]);
after(() => Promise.all(envoys.map((envoy) => envoy.stop())).finally(() => Promise.all([pipes.stop(), etcd.stop()])));

// Two replicas, one of them on the oldest supported Envoy, take the requests in turn.
let turn = 0;
const op = new Provider(config, send).via(() => ({ ca: ca.cert, port: turn++ % 2 ? port : oldPort }));

testFlows(op);

test("a pipe is called with its service's host name and its token", async () => {
  const [{ headers }] = await pipes.during(() => op.rp('app').code());
  assertHas(headers, { host: 'pipes.identity.svc.cluster.local:8080', authorization: `Bearer ${SECRETS.PIPE_TOKEN}` });
});

test("the gateway's own rules give the metrics labels, though Istio turns Envoy's off", () =>
  assertMetricsHaveLabels(envoys[0]));

test("the manual's command picks the audit events out of Istio's log", async () => {
  const command = commandsUnder('docs/observability.md', 'Audit events').replace('envoy.log', '');
  await until('the log', () => /audit \{.*"token".*\}\tthread=\d+\n/.test(envoys[0].log));
  const lines = execSync(command, { input: envoys[0].log, encoding: 'utf8' }).trim().split('\n');
  assert.ok(lines.map((line) => JSON.parse(line).event).includes('token'));
});

test('on Envoy 1.36 the provider has only the variables of the plugin that was loaded first', async () => {
  const [provider, hold] = structuredClone(plugins);
  delete hold.spec.vmConfig;
  const holdFirst = asFilters([provider, hold]).toReversed();
  await assert.rejects(
    startEnvoy({ ...gateway, before: holdFirst, binary: 'envoy-1.36' }),
    /the variable OP_RSA_KEY is not set/,
  );
});
