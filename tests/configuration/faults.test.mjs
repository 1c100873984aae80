// A bad configuration is refused at load, with every fault named by its path.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { EC_KEY, makeKey, makeSecret, RSA_KEY } from '../support/keys.mjs';
import { app, SHARED_ENVOY } from '../support/shared-stack.mjs';
import { providerConfig } from '../support/stack.mjs';

const ISSUER = 'https://id.example.com/oidc';
const SECRET = makeSecret();
const SHORT_SECRET = SECRET.slice(0, 31);

/** Asserts that Envoy refuses this provider and that the log shows no secret. Returns the faults. */
async function faultsOf(document, options) {
  const refusal = await SHARED_ENVOY.take({ providers: [document], ...options }).catch((error) => error);
  assert.ok(refusal instanceof Error, 'Envoy took the configuration');
  const faults = Array.from(refusal.log.matchAll(/\[error\].* configuration fault: (.*)/g), ([, fault]) => fault);
  assert.deepEqual(
    faults.filter((fault) => fault.includes(SHORT_SECRET)),
    [],
  );
  return faults;
}

function assertNamed(faults, path, message) {
  assert.match(faults.find((fault) => fault.startsWith(`${path}: `)) ?? `no fault at ${path}`, message);
}

describe('one load names', () => {
  const PIPE_SETTINGS = [
    '',
    'userinfo_',
    'client_credentials_',
    'refresh_token_persist_',
    'refresh_token_resolve_',
    'refresh_token_revoke_',
  ];
  const protocolClaim = (map) => (name) => [{ [map]: { [name]: 'x' } }, `${map}.${name}`, /protocol claim/];
  const badPattern = { pipe_id: 'roles', failed_redirect: [{ pattern: 'a)|(b', target: 'https://a.example/' }] };

  // An application's settings, the path of the fault within them, and what the message says.
  const APPLICATIONS = [
    [{ authorization: { pipe_id: 'role' } }, 'authorization.pipe_id', /no pipe "role"; did you mean "roles"\?/],
    [{ authorization: { fail_location: 'https://help.example/' } }, 'authorization.pipe_id', /required/],
    [{ authorization: badPattern }, 'authorization.failed_redirect[0].pattern', /not a regular expression/],
    ...PIPE_SETTINGS.map((kind) => [{ [`${kind}pipe_id`]: 'nowhere' }, `${kind}pipe_id`, /no pipe "nowhere"/]),
    [{ client_id: undefined }, 'client_id', /required/],
    [{ client_id: 83 }, 'client_id', /quote it/],
    [{ client_id: 'app0' }, 'client_id', /twice/],
    [{ redirect_uris: 'https://a.example/' }, 'redirect_uris', /did you mean "redirect_uri"/],
    [{ redirect_uri: ['https://a.example/', '/callback'] }, 'redirect_uri[1]', /absolute/],
    [{ redirect_uri: ['https://a.example/#top'] }, 'redirect_uri[0]', /fragment/],
    [{ client_secret: '${env.UNSET}' }, 'client_secret', /UNSET is not set/],
    [{ client_secret: [`sha256:${SECRET}`] }, 'client_secret[0]', /hex/],
    [{ client_secret: { value: SECRET } }, 'client_secret', /must be/],
    [{ client_secret: '' }, 'client_secret', /empty/],
    [{ client_secret: null }, 'client_secret', /no value/],
    [{ client_secret: undefined, grant_types: 'client_credentials' }, 'grant_types', /needs a client_secret/],
    [{ grant_types: ['implicit'] }, 'grant_types[0]', /one of authorization_code/],
    [{ redirect_on_error: 'maybe' }, 'redirect_on_error', /true or false/],
    [{ ttl: { access_token: '5 fortnights' } }, 'ttl.access_token', /duration/],
    ...['iss', 'exp', 'aud', 'nonce', 'auth_time'].map(protocolClaim('id_token_claims')),
    ...['cnf', 'scope', 'client_id'].map(protocolClaim('access_token_claims')),
    [{ id_token_claims: { a: '${itme.mail}' } }, 'id_token_claims.a', /no placeholder "itme.mail"/],
    [{ id_token_claims: { a: '${item.mail' } }, 'id_token_claims.a', /no closing/],
    [{ id_token_headers: { crit: ['exp'] } }, 'id_token_headers.crit', /cannot be set/],
    [{ id_token_headers: { typ: 'at+jwt' } }, 'id_token_headers.typ', /another kind/],
    [{ id_token_headers: { alg: 'none' } }, 'id_token_headers.alg', /one of RS256/],
    [{ id_token_headers: { alg: 'EdDSA' } }, 'id_token_headers.alg', /no key/],
    [{ access_token_headers: { kid: 'lost' } }, 'access_token_headers.kid', /no key/],
  ];

  const PROVIDER = {
    issuer: 'http://id.example.com/oidc',
    sealing_secrets: [SHORT_SECRET],
    keys: [
      { private_key: RSA_KEY.pem },
      { private_key: SECRET },
      { private_key: makeKey('rsa', { modulusLength: 1024 }).pem },
      { private_key: makeKey('ec', { namedCurve: 'P-384' }).pem },
      { private_key: EC_KEY.pem, alg: 'RS256' },
    ],
    enable_refresh_tokens: true,
    endpoints: { tokn: '/t', revoke: '/logout' },
    pipes: { pathless: { cluster: 'pipes' } },
    authenticators: [{ id: 'directory', type: 'ldap' }],
    store: { type: 'redis' },
  };

  test("each application's fault", async (t) => {
    const rps = APPLICATIONS.map(([settings], index) => app(`app${index}`, { client_secret: SECRET, ...settings }));
    const faults = await faultsOf(providerConfig(ISSUER, { rps }, ['passwords', 'roles']));
    APPLICATIONS.forEach(([, setting, message], index) => {
      const path = `rps[${index}].${setting}`;
      t.test(path, () => assertNamed(faults, path, message));
    });
  });

  test("each of the provider's", async (t) => {
    const faults = await faultsOf(providerConfig(ISSUER, PROVIDER));
    for (const [path, message] of [
      ['issuer', /https/],
      ['sealing_secrets[0]', /32 characters/],
      ['keys[1].private_key', /not a private key/],
      ['keys[2].private_key', /2048/],
      ['keys[3].private_key', /P-256/],
      ['keys[4].alg', /does not fit/],
      ['enable_refresh_tokens', /did you mean "enable_refresh_token"/],
      ['endpoints.tokn', /did you mean "token"/],
      ['endpoints.revoke', /also the path of logout/],
      ['pipes.pathless.path', /required/],
      ['authenticators[0].type', /one of password/],
      ['store.type', /one of embedded/],
    ]) {
      t.test(path, () => assertNamed(faults, path, message));
    }
  });
});

test('there is no default issuer, key or secret', async () => {
  const faults = await faultsOf({ rps: [] });
  for (const path of ['issuer', 'keys', 'sealing_secrets']) assertNamed(faults, path, /required/);
});

test('text that does not parse is refused by line number', async () => {
  const faults = await faultsOf(`issuer: ${ISSUER}\nsealing_secrets: ["${SECRET}" oops]\n`, { istio: false });
  assert.match(faults.join(), /line 2/);
});
