// Each grant, as client libraries that others wrote send it.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';

import * as client from 'openid-client';

import { ok } from '../support/expect.mjs';
import { connect } from '../support/library.mjs';
import { PYTHON } from '../support/paths.mjs';
import { converse } from '../support/programs.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { BEARER, EXCHANGE, showing, tokenType, useIssuer } from './issuers.mjs';

const [k8s, corp] = await Promise.all(['k8s', 'corp'].map((name) => useIssuer(`https://${name}.example`, { kind: 'rsa' })));
const [BILLING, STOCK] = ['https://billing.example/', 'https://stock.example/'];
const { op } = await useSharedStack({
  clusters: { k8s: k8s.port, corp: corp.port },
  config: {
    trusted_issuers: Object.entries({ k8s, corp }).map(([id, { issuer }]) => ({ id, issuer, cluster: id })),
    rps: [
      app('shop', { resources: BILLING, scopes: ['openid', 'read'], allow_introspection: true }),
      { client_id: 'reports', accepted_issuers: 'corp' },
      {
        client_id: 'billing',
        federated_credentials: [{ issuer: 'k8s', subject: 'billing' }],
        grant_types: ['client_credentials', EXCHANGE, BEARER],
        scopes: 'read',
        resources: STOCK,
        token_exchange: { from_audiences: BILLING },
        accepted_issuers: 'corp',
      },
    ],
  },
});
const workload = k8s.jwt({ sub: 'billing', aud: op.issuer });
const { access_token } = await op.rp('shop').signIn({ scope: 'openid read', resource: BILLING });

async function assertSubjects(tokens) {
  const subjects = await Promise.all(tokens.map(async (token) => ok(await op.rp('shop').introspect(token)).sub));
  assert.deepEqual(subjects, ['billing', 'alice', 'corp:carol']);
}

test('openid-client', async () => {
  const byPlatform = (_server, { client_id }, body) => Object.entries({ client_id, ...showing(workload) }).forEach((pair) => body.set(...pair));
  const { config } = await connect(op, 'billing', byPlatform);
  const answers = [
    await client.clientCredentialsGrant(config),
    await client.genericGrantRequest(config, EXCHANGE, { subject_token: access_token, subject_token_type: tokenType('access_token') }),
    await client.genericGrantRequest(config, BEARER, { assertion: corp.jwt({ sub: 'carol', aud: op.issuer, client_id: 'billing' }, { typ: 'oauth-id-jag+jwt' }) }),
  ];
  await assertSubjects(answers.map((answer) => answer.access_token));
});

test('Authlib', async (t) => {
  const given = { endpoint: op.url('token'), workload, access_token, issuer: corp.issuer, key: corp.keys[0].pem };
  await assertSubjects(JSON.parse(await converse(t, [PYTHON, join(import.meta.dirname, 'grants.py'), JSON.stringify(given)]).hear(/^\[/)));
});
