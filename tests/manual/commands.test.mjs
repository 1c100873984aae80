// The guides' commands, run as they are written against a provider that has the guides' settings.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { promisify } from 'node:util';

import { approve } from '../support/flows.mjs';
import { commandsUnder, textsUnder } from '../support/manual.mjs';
import { OPCTL } from '../support/opctl.mjs';
import { app } from '../support/stack.mjs';
import { SECRET, useExamples } from './example-stack.mjs';

const SECTIONS = {
  offboarding: ['docs/offboarding.md', 'Cut a user off'],
  delegation: ['docs/delegation.md', 'Calling a service for a user'],
  pushing: ['docs/clients.md', 'Pushed authorization requests'],
  device: ['docs/clients.md', 'The device grant'],
};

const { op } = await useExamples(
  Object.values(SECTIONS).flatMap((section) => textsUnder(...section, 'yaml')),
  { rps: [app('shop', { resources: ['https://billing.example.com/'] })] },
);
const shop = op.rp('shop');

async function run(commands, variables) {
  const secrets = Object.fromEntries((commands.match(/\w+_SECRET/g) ?? []).map((name) => [name, SECRET]));
  const env = { PATH: `${dirname(OPCTL)}:${process.env.PATH}`, ...secrets, ...variables };
  const local = commands.replaceAll('https://id.example.com/oidc', op.issuer);
  return (await promisify(execFile)('bash', ['-ec', local], { env })).stdout;
}

test('either command cuts a user off', async () => {
  for (const index of [0, 1]) {
    const { access_token } = await shop.signIn();
    await run(commandsUnder(...SECTIONS.offboarding, index));
    assert.equal(await shop.isActive(access_token), false);
  }
});

test("a service exchanges its user's token", async () => {
  const { access_token } = await shop.signIn({ resource: 'https://billing.example.com/' });
  const exchanged = JSON.parse(await run(commandsUnder(...SECTIONS.delegation), { TOKEN: access_token }));
  assert.equal(exchanged.scope, 'stock:read');
});

test('a pushed request leads to the sign-in', async () => {
  const { request_uri } = JSON.parse(await run(commandsUnder(...SECTIONS.pushing)));
  assert.ok((await op.browser().open(op.url('authorize', { client_id: 'bank', request_uri }))).asksForPassword);
});

test('a device gets its tokens once its user has allowed it', async () => {
  const [start, poll] = commandsUnder(...SECTIONS.device).split(/^#.*$/m);
  const device = JSON.parse(await run(start));
  await approve(device, op.browser());
  assert.ok(JSON.parse(await run(poll, { DEVICE_CODE: device.device_code })).id_token);
});
