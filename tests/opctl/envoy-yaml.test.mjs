// opctl imitates Envoy's reading of unquoted YAML. This holds the imitation against the original.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { decodeJwt } from 'jose';

import { ok } from '../support/expect.mjs';
import { edited, opctl, passed, projectFile, saved, SECRETS } from '../support/opctl.mjs';
import { MODULE, tool } from '../support/paths.mjs';
import { freePort } from '../support/ports.mjs';
import { launch } from '../support/programs.mjs';
import { Provider } from '../support/provider.mjs';

const UNQUOTED = [
  'NO',
  'y',
  'On',
  'nO',
  'True',
  '0123',
  '-017',
  '08',
  '0x1F',
  '+5',
  '1_000',
  '1.50',
  '1e3',
  '4000000000',
  '2026-01-02',
  '12:30',
  '~',
];

test('unquoted values in an Envoy file give the claims that opctl predicts', async (t) => {
  const port = await freePort();
  const job = `{client_id: job, client_secret: secret, grant_types: client_credentials, use_jwt_access_tokens: yes, access_token_claims: {values: [${UNQUOTED.join(', ')}]}}`;
  let text = projectFile('src/bin/opctl/starter/envoy.yaml').replaceAll('10000', port);
  text = edited(text, '- client_id: app', `- ${job}\n${' '.repeat(30)}- client_id: app`);
  const file = saved(edited(text, 'envoy_oidc_provider.wasm', JSON.stringify(MODULE)), 'envoy.yaml');

  const envoy = launch(t, [tool('envoy'), '-c', file, '--disable-hot-restart', '--concurrency', '1'], { env: SECRETS });
  await envoy.serves(`http://localhost:${port}/`);
  const op = new Provider({
    issuer: `http://localhost:${port}/oidc`,
    rps: [{ client_id: 'job', client_secret: 'secret' }],
  });
  const real = decodeJwt(ok(await op.rp('job').clientCredentials()).access_token);

  const predicted = JSON.parse(passed(opctl(['claims', file, '--client', 'job'], { env: SECRETS }))).access_token
    .claims;
  assert.deepEqual(predicted.values, real.values);
  assert.equal(real.values[0], false);
});
