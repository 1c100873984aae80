// What a plugin that fails does to an Istio gateway. As in Istio, the listener gets its plugins by
// extension discovery, apart from the rest of its configuration.
import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { after, test } from 'node:test';

import { httpFilter, typed } from '../support/bootstrap.mjs';
import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { startEnvoy } from '../support/envoy.mjs';
import { asFilters, documentsOf, resourceIn } from '../support/manifests.mjs';
import { projectFile, saved, SECRETS } from '../support/opctl.mjs';
import { freePort } from '../support/ports.mjs';
import { startEcho } from '../support/servers.mjs';
import { until } from '../support/wait.mjs';
import { GUARD, probe, statusAt } from './gateway.mjs';

const [container] = resourceIn('envoy/istio/gateway.yaml', 'Deployment').spec.template.spec.containers;

function filtersWith(settings) {
  const plugins = documentsOf(projectFile('envoy/istio/provider.yaml'));
  Object.assign(plugins[0].spec.pluginConfig, { guards: [GUARD], ...settings });
  return asFilters(plugins);
}

const [good, misspelt] = [filtersWith({}), filtersWith({ isuer: 'a typo' })];
const files = good.map(() => saved('', 'extension.json'));

function publish(filters) {
  for (const [index, { typed_config }] of filters.entries()) {
    const resource = typed('envoy.config.core.v3.TypedExtensionConfig', { name: good[index].name, typed_config });
    writeFileSync(`${files[index]}.new`, JSON.stringify({ resources: [resource] }));
    renameSync(`${files[index]}.new`, files[index]);
  }
}

const denyAll = httpFilter('rbac', 'RBAC', { rules: {} });
const discovered = good.map(({ name, typed_config }, index) => ({
  name,
  config_discovery: {
    config_source: { path_config_source: { path: files[index] } },
    type_urls: [typed_config['@type'], denyAll.typed_config['@type']],
  },
}));

publish(misspelt);
const [echo, otherPort] = [await startEcho(), await freePort()];
const envoy = await startEnvoy({
  before: discovered,
  env: SECRETS,
  tls: listenerTls({ server: certificateAuthority().issueForLoopback() }),
  clusters: { echo: echo.port },
  listeners: [{ port: otherPort, before: [] }],
});
after(() => envoy.stop().finally(echo.stop));

async function state() {
  return {
    probe: await probe(container, envoy.port),
    guarded: await statusAt(envoy.port, 'api.example.com'),
    beside: await statusAt(envoy.port, 'shop.example.com'),
    otherPort: await statusAt(otherPort, 'shop.example.com'),
  };
}

const WELL = { probe: 200, guarded: 401, beside: 200, otherPort: 200 };

async function untilState(expected) {
  await until('the workers to have the update', async () => JSON.stringify(await state()) === JSON.stringify(expected));
  assert.ok(echo.requests.every(({ headers }) => headers.host !== 'api.example.com'));
}

test('a pod that starts with a typo calls itself ready, but fails the probe, and only on its port', async () => {
  assert.equal((await envoy.admin('/ready')).status, 200);
  assert.deepEqual(await state(), { probe: 500, guarded: 500, beside: 500, otherPort: 200 });
  assert.match(envoy.log, /configuration fault: isuer/);
});

test('it recovers when the typo is mended, with no restart', async () => {
  publish(good);
  await untilState(WELL);
});

test('a running pod refuses a typo, and keeps what it has', async () => {
  const rejections = async () => Object.values(await envoy.stats('oidc-provider\\.update_rejected'))[0];
  const before = await rejections();
  publish(misspelt);
  await until('the refusal', async () => (await rejections()) > before);
  assert.deepEqual(await state(), WELL);
});

test('the filter that Istio puts in after a failed image pull closes the port, and fails the probe', async () => {
  publish([denyAll, denyAll]);
  await untilState({ probe: 403, guarded: 403, beside: 403, otherPort: 200 });
});
