// `opctl claims`, held against the tokens that real Envoy issues for the same replies.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas, ok } from '../support/expect.mjs';
import { SHARED_ENVOY } from '../support/opctl-stack.mjs';
import { BARE, edited, failed, opctl, passed, projectFile, saved, SECRETS } from '../support/opctl.mjs';
import { app, useStack } from '../support/stack.mjs';

const REPLIES = {
  passwords: { subject: 'u-1', name: 'Åsa', email: 'asa@example.com', role: 'guest' },
  profile: { mail: 'asa@example.org', groups: ['staff', 'ops'], age: '41', address: { city: 'Umeå' } },
  roles: { role: 'editor' },
  userinfo: { nickname: 'asa', sub: 'ignored' },
  jobs: { scope: 'read write', team: 'storage' },
};
const MAPPED = {
  email: '${item.mail}',
  groups: '${item.groups}',
  age: '@int:${item.age}',
  home: { city: '{{{item.address.city}}}', greeting: 'Hej ${exports.name}' },
  role: '${exports.role}',
  missing: '${item.nothing}',
  tenant: '${request.tenant}',
  agent: "${request.headers['user-agent']}",
};
const user = { pipe_id: 'profile', authorization: { pipe_id: 'roles' } };

const stack = {
  pipes: Object.fromEntries(Object.entries(REPLIES).map(([name, reply]) => [name, () => reply])),
  config: {
    authenticators: [
      { id: 'password', type: 'password', pipe_id: 'passwords', acr: 'low', amr: 'pwd', subject_prefix: 'staff:' },
    ],
    id_token_claims: MAPPED,
    rps: [
      app('opaque', user),
      app('jwt', {
        ...user,
        use_jwt_access_tokens: true,
        ttl: { access_token: '1h' },
        id_token_headers: { tenant: '${request.tenant}' },
        access_token_claims: { sub: '${item.mail}', aud: 'https://api.example', role: '${exports.role}' },
        userinfo_pipe_id: 'userinfo',
      }),
      {
        client_id: 'job',
        client_secret: 'secret',
        scopes: 'read',
        client_credentials_pipe_id: 'jobs',
        access_token_claims: { team: '${item.team}' },
      },
    ],
  },
};
const { op } = await useStack(stack, SHARED_ENVOY);

const claims = (input, client, ...flags) =>
  opctl(['claims', '-', '--client', client, ...flags], { input, env: SECRETS });
const replies = (...names) => names.flatMap((name) => ['--reply', `${name}=${JSON.stringify(REPLIES[name])}`]);
const preview = (...args) => JSON.parse(passed(claims(JSON.stringify(op.config), ...args)));

/** Without what differs from one token to the next, of which only the presence and the lifetime count. */
function lasting({ iat, exp, jti, sid, auth_time, at_hash: _a, active: _b, token_type: _c, ...rest }) {
  return { ...rest, lifetime: exp - iat, has: [jti, sid, auth_time].map(Boolean) };
}

async function assertSameJwt(shown, token) {
  const real = await op.verify(token);
  assert.deepEqual([shown.header, lasting(shown.claims)], [real.header, lasting(real.claims)]);
}

const REQUEST = { scope: 'openid email', nonce: 'n-1', tenant: 'north' };
const requestFlags = [
  ...Object.entries(REQUEST).map((pair) => `--param=${pair.join('=')}`),
  '--header=User-Agent=Lynx',
];
const signIn = (client) =>
  op.rp(client).signIn(REQUEST, { browser: op.browser({ headers: { 'user-agent': 'Lynx' } }) });

test('it shows the ID token, introspection and userinfo of an opaque token as they really are', async () => {
  const shown = preview('opaque', ...replies('passwords', 'profile', 'roles'), ...requestFlags);
  const tokens = await signIn('opaque');
  assertHas(shown.id_token.claims, { sub: 'staff:u-1', age: 41, role: 'editor', agent: 'Lynx', missing: undefined });
  await assertSameJwt(shown.id_token, tokens.id_token);
  assert.deepEqual(
    lasting(shown.access_token.introspection),
    lasting(ok(await op.rp('opaque').introspect(tokens.access_token))),
  );
  assert.deepEqual(shown.userinfo, ok(await op.userinfo(tokens.access_token)));
});

test('it shows JWTs, a mapped sub and a userinfo pipe as they really are', async () => {
  const shown = preview('jwt', ...replies('passwords', 'profile', 'roles', 'userinfo'), ...requestFlags);
  const tokens = await signIn('jwt');
  assert.deepEqual(shown.userinfo, { nickname: 'asa', sub: 'asa@example.org' });
  await assertSameJwt(shown.id_token, tokens.id_token);
  await assertSameJwt(shown.access_token, tokens.access_token);
  assert.deepEqual(shown.userinfo, ok(await op.userinfo(tokens.access_token)));
});

test("it shows a machine's token as it really is", async () => {
  const { introspection } = preview('job', ...replies('jobs')).access_token;
  const { access_token } = ok(await op.rp('job').clientCredentials());
  assertHas(introspection, { sub: 'job', scope: 'read', team: 'storage' });
  assert.deepEqual(lasting(introspection), lasting(ok(await op.rp('job').introspect(access_token))));
});

test('it reads an Envoy file with no secrets at hand, and says what it assumed', () => {
  const args = ['claims', '-', '--client', 'wiki', '--reply', `roles=${saved('{"role": "admin"}', 'roles.json')}`];
  const result = opctl(args, { input: projectFile('envoy/envoy.yaml') });
  assertHas(JSON.parse(passed(result)).id_token.claims, { sub: 'alice', role: 'admin' });
  assert.match(result.stderr, /stand-ins are used: .*WIKI_SECRET/);
  assert.match(result.stderr, /taken as empty: passwords, profile, userinfo/);
});

test("an upstream provider's claims are given under its authenticator's id", () => {
  const upstream =
    'authenticators:\n  - {id: corp, type: oidc, issuer: "https://corp.example", cluster: corp, client_id: op}\n';
  const shown = JSON.parse(
    passed(claims(edited(BARE, 'authenticators:\n', upstream), 'app', '--reply', 'corp={"sub": "7", "name": "Åsa"}')),
  );
  assert.deepEqual(shown.userinfo, { sub: 'corp:7', name: 'Åsa' });
});

test('it goes through a second factor, a passkey, an OAuth 2 upstream and the consent page', () => {
  const endpoints = ['authorization', 'token', 'userinfo'].map((name) => `${name}_endpoint: "https://hub.example/${name}"`);
  const others = `  - {id: key, type: passkey}\n  - {id: hub, type: oauth2, ${endpoints.join(', ')}, cluster: hub, client_id: op}\n`;
  const factors = `factors: {pipe_id: passwords, types: passkey, encryption_secrets: "\${env.UNSET}"}\n`;
  const config = `${factors}${edited(BARE, 'authenticators:\n', `authenticators:\n${others}`)}    require_consent: true\n`;
  const strict = `require_mfa: true\n${config}`;
  for (const [input, reply, expected] of [
    [config, 'passwords={"subject": "u-1"}', { sub: 'u-1', acr: undefined }],
    [strict, 'passwords={"subject": "u-1"}', { sub: 'u-1', acr: 'mfa', amr: ['pwd', 'otp', 'mfa'] }],
    [strict, 'key={"subject": "u-1"}', { sub: 'u-1', acr: 'mfa', amr: ['swk', 'mfa'] }],
    [config, 'hub={"id": 7}', { sub: 'hub:7', acr: undefined }],
  ]) {
    assertHas(JSON.parse(passed(claims(input, 'app', '--reply', reply))).id_token.claims, expected);
  }
});

test('a wrong application, pipe or reply is named', () => {
  failed(claims(BARE, 'ap'), /no application "ap"; did you mean "app"\?/);
  failed(claims(BARE, 'app', ...replies('roles')), /does not ask "roles" here; it asks \["passwords"\]/);
  failed(claims(BARE, 'app', '--reply', 'passwords={"subject": '), /the reply of passwords is not JSON: .*line 1/);
  failed(claims(BARE, 'app', '--reply', 'passwords=[]'), /must be a JSON object/);
  failed(claims(BARE, 'app', '--reply', 'passwords=nowhere.json'), /nowhere\.json: No such file/);
  failed(claims(`${BARE}    pipe_id: nothing\n`, 'app'), /rps\[0\]\.pipe_id: no pipe/);
});

test('a request that would fail gets its reason, not tokens', () => {
  failed(claims(BARE, 'app', '--reply', 'passwords={}'), /names no subject/);
  failed(claims(`${BARE}    id_token_claims: {sub: "\${item.id}"}\n`, 'app'), /the mapped sub has no value/);
  failed(claims(BARE, 'app', '--param', 'scope=admin'), /invalid_scope/);
  failed(claims(BARE, 'app', '--machine'), /may not use client_credentials/);
});
