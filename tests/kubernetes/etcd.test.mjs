// The members of envoy/kubernetes/etcd.yaml, started with their own command on loopback.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { send } from '../support/http.mjs';
import { resourceIn } from '../support/manifests.mjs';
import { emptyFolder, projectFile } from '../support/opctl.mjs';
import { freePort, LOOPBACK } from '../support/ports.mjs';
import { launch } from '../support/programs.mjs';
import { until } from '../support/wait.mjs';

const { metadata, spec } = resourceIn('envoy/kubernetes/etcd.yaml', 'StatefulSet');
const [{ command, readinessProbe }] = spec.template.spec.containers;

test('it has the flags that the manual requires', () => {
  const required = projectFile('docs/etcd.md').match(/(?<=^\| `)--[\w-]+=\w+/gm);
  assert.equal(required.length, 2);
  for (const flag of required) assert.ok(command.includes(flag), flag);
});

test('the three members form one cluster, and pass their probe', async (t) => {
  const pods = [];
  while (pods.length < spec.replicas) {
    pods.push({ name: `${metadata.name}-${pods.length}`, 2379: await freePort(), 2380: await freePort() });
  }
  const domain = RegExp.escape(`.${spec.serviceName}.${metadata.namespace}.svc.cluster.local`);
  for (const pod of pods) {
    const native = (word) =>
      word
        .replaceAll('$(POD_NAME)', pod.name)
        .replaceAll('0.0.0.0', `${pod.name}.${spec.serviceName}.${metadata.namespace}.svc.cluster.local`)
        .replace(new RegExp(`([\\w-]+)${domain}:(\\d+)`, 'g'), (_, name, port) => {
          return `${LOOPBACK}:${pods.find((one) => one.name === name)[port]}`;
        })
        .replace('/var/lib/etcd', () => emptyFolder());
    const own = command.map(native);
    assert.doesNotMatch(own.join(' '), /\.svc|0\.0\.0\.0/);
    launch(t, own);
  }
  const at = (pod, path, options) => send(`http://${LOOPBACK}:${pod[2379]}${path}`, options).catch(() => ({}));
  for (const pod of pods) {
    await until(`${pod.name} to be ready`, async () => (await at(pod, readinessProbe.httpGet.path)).status === 200);
  }
  const { json } = await at(pods[0], '/v3/cluster/member/list', { body: '{}' });
  assert.deepEqual(json.members.map(({ name }) => name).toSorted(), pods.map(({ name }) => name));
});
