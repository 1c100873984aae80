import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import YAML from 'yaml';

import { Browser } from '../support/browser.mjs';
import { newDemo, occupy } from '../support/demo.mjs';
import { tool } from '../support/paths.mjs';

async function demoFor(t) {
  const demo = await newDemo();
  t.after(() => demo.interrupt());
  return demo;
}

test('with STORE=etcd, a sign-on outlives a restart', async (t) => {
  const demo = await demoFor(t);
  const browser = new Browser();
  await demo.makeRun('STORE=etcd');
  const form = await browser.open(`${demo.origin}/wiki/sign-in`);
  assert.match((await form.signIn('alice', 'wonderland')).words, /Signed in as Alice Example/);

  await demo.interrupt();
  await demo.makeRun('STORE=etcd');
  assert.match((await browser.open(`${demo.origin}/reports/sign-in`)).words, /Signed in as Alice Example/);
});

test('a busy port is named, with a way out', async (t) => {
  const demo = await demoFor(t);
  const server = await occupy(demo.ports.pipes);
  t.after(() => server.close());
  await assert.rejects(demo.makeRun(), new RegExp(`port ${demo.ports.pipes} \\(pipes\\) is in use.*make run PORT=`));
});

test('a missing module, and an Envoy that will not start, end the demo with the reason', async (t) => {
  const demo = await demoFor(t);
  const withModule = (path) => demo.launch('--envoy', tool('envoy'), '--module', path);
  await assert.rejects(withModule('absent.wasm'), /exited with 1:\nerror: no module at absent\.wasm/);
  await assert.rejects(withModule('Makefile'), /exited with 1:[^]*error: Envoy exited/);
});

test('--listen opens only the gateway to other hosts', async (t) => {
  const demo = await demoFor(t);
  await demo.launch('--services-only', '--listen', '0.0.0.0');
  const { admin, static_resources } = YAML.parse(readFileSync(join(demo.state, 'envoy.yaml'), 'utf8'));
  assert.deepEqual(
    [static_resources.listeners[0], admin].map(({ address }) => address.socket_address),
    [
      { address: '0.0.0.0', port_value: demo.ports.gateway },
      { address: '127.0.0.1', port_value: demo.ports.admin },
    ],
  );
});
