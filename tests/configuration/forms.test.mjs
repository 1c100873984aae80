// The forms that a configuration may take.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas } from '../support/expect.mjs';
import { ENV, useSharedStack } from '../support/shared-stack.mjs';

const FORMATS = ['struct', 'json', 'yaml'];

const config = {
  keys: [{ private_key: '${env.KEY}' }],
  sealing_secrets: '${env.SEALING_SECRET}',
  enable_refresh_token: 'true',
  ttl: { access_token: 120, id_token: '1h30m' },
  rps: [
    {
      client_id: '0123',
      client_secret: '${env.SECRET_WITH_NEWLINE}',
      redirect_uri: 'https://${env.REGION}.example/callback',
      id_token_claims: { level: 3, ratio: 0.25, tags: ['no', true], where: 'Malmö' },
    },
  ],
};
const { ops } = await useSharedStack({
  format: FORMATS,
  issuers: Object.fromEntries(FORMATS.map((format) => [format, config])),
});

for (const format of FORMATS) {
  test(`a configuration as ${format}, with secrets from the environment, means the same`, async () => {
    const expanded = {
      client_secret: ENV.SECRET_WITH_NEWLINE.trim(),
      redirect_uri: `https://${ENV.REGION}.example/callback`,
    };
    const { id_token, expires_in, refresh_token } = await ops[format].rp('0123', expanded).signIn();
    const { claims } = await ops[format].verify(id_token);
    assertHas(claims, { aud: '0123', exp: claims.iat + 5400, ...config.rps[0].id_token_claims });
    assert.ok(expires_in === 120 && refresh_token);
  });
}
