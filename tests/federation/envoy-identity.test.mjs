// The `envoy` authenticator, behind Envoy's real jwt_authn, ext_authz and TLS as the manual sets them up.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { SignJWT } from 'jose';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { assertCallbackError, assertErrorPage, assertHas, codeOf } from '../support/expect.mjs';
import { makeKey, makeSecret } from '../support/keys.mjs';
import { freePort } from '../support/ports.mjs';
import { sendJson, serve } from '../support/servers.mjs';
import { app, useStack } from '../support/stack.mjs';
import { documentedAuthenticator, documentedFilter } from './examples.mjs';
import { claimsFrom } from './federation.mjs';

const jwtAuthn = documentedFilter('jwt_authn');
const { issuer, audiences, from_headers: [{ name: JWT_HEADER }] } = jwtAuthn.typed_config.providers.edge;
const EDGE_KEY = makeKey('ec');
const edge = await serve((_, response) => sendJson(response, 200, { keys: [EDGE_KEY.publicJwk] }));

// It lets everyone through, and names those whose ticket it knows.
const TICKET = `Negotiate ${makeSecret()}`;
const authz = await serve(({ headers }, response) => {
  response.writeHead(200, headers.authorization === TICKET ? { 'x-user': 'erin', 'x-department': 'legal' } : {}).end();
});

const [ca, otherCa] = [certificateAuthority(), certificateAuthority('Other CA')];
const server = ca.issueForLoopback();
const FRANK = { subject: '/O=Example/CN=Frank', uri: 'spiffe://example.com/user/frank' };
const laxPort = await freePort();

const { op, envoy } = await useStack({
  tls: listenerTls({ server, ca }),
  ca: ca.cert,
  dynamic: true,
  listeners: [{ port: laxPort, tls: listenerTls({ server, ca, validation: { trust_chain_verification: 'ACCEPT_UNTRUSTED' } }) }],
  before: [jwtAuthn, documentedFilter('ext_authz')],
  clusters: { edge: edge.port, authz: authz.port },
  config: {
    authenticators: [
      ...['edge', 'desktop', 'certificate'].map((id) => ({ ...documentedAuthenticator(id), app_tag: ['inside', 'both'] })),
      { id: 'password', type: 'password', pipe_id: 'passwords', app_tag: ['both', 'outside'], acr: 'password' },
    ],
    id_token_claims: Object.fromEntries(['email', 'groups', 'department', 'dn'].map((name) => [name, `\${exports.${name}}`])),
    rps: ['inside', 'both', 'outside'].map((id) => app(id, { app_tag: id })),
  },
});
const [inside, both, outside] = ['inside', 'both', 'outside'].map((id) => op.rp(id));

async function withJwt(claims, key = EDGE_KEY) {
  const jwt = new SignJWT({ iss: issuer, aud: audiences[0], ...claims }).setProtectedHeader({ alg: 'ES256' });
  return { headers: { [JWT_HEADER]: await jwt.setExpirationTime('10m').sign(key.privateKey) } };
}

/** One request to the authorization endpoint: no redirect is followed, and no form filled in. */
const visit = (rp, options, { browser = op.browser(), ...parameters } = {}) => browser.request(rp.authorizeUrl(parameters), options);
const claimsAt = async (rp, ...rest) => claimsFrom(rp, await visit(rp, ...rest));

describe('a user gets a code with no page when verified by', () => {
  test('jwt_authn, and the properties keep their types', async () => {
    const claims = { sub: 'dave', email: 'dave@example.com', groups: ['staff', 'on-call'] };
    assertHas(await claimsAt(both, await withJwt(claims)), { ...claims, sub: 'edge:dave' });
    const { authenticator } = envoy.auditEvents.find(({ event }) => event === 'sign_in');
    assert.equal(authenticator, 'edge');
  });

  test('ext_authz', async () => {
    assertHas(await claimsAt(both, { headers: { authorization: TICKET } }), { sub: 'desktop:erin', department: 'legal' });
  });

  test('a client certificate', async () => {
    assertHas(await claimsAt(both, ca.issue(FRANK)), { sub: FRANK.uri, dn: 'CN=Frank,O=Example' });
  });

  test('two of them, as the first authenticator names the user', async () => {
    assert.equal((await claimsAt(both, { ...ca.issue(FRANK), ...(await withJwt({ sub: 'dave' })) })).sub, 'edge:dave');
  });

  for (const prompt of ['none', 'login']) {
    test(`jwt_authn under prompt=${prompt}, with a missing property left out`, async () => {
      assertHas(await claimsAt(inside, await withJwt({ sub: 'dave' }), { prompt }), { sub: 'edge:dave', email: undefined });
    });
  }

  test('jwt_authn, in a posted request', async () => {
    const page = await op.browser().request(op.url('authorize'), { form: both.parameters(), ...(await withJwt({ sub: 'dave' })) });
    assert.equal((await claimsFrom(both, page)).sub, 'edge:dave');
  });
});

describe('the other authenticators are offered instead', () => {
  const FORGED = {
    'x-user': 'erin',
    'x-forwarded-user': 'erin',
    'x-jwt-payload': btoa('{"sub":"dave"}'),
    'x-forwarded-client-cert': `URI=${FRANK.uri}`,
  };

  for (const [name, options] of Object.entries({
    'with nothing verified': () => ({}),
    'for forged headers': () => ({ headers: FORGED }),
    'for a ticket that ext_authz does not know': () => ({ headers: { authorization: 'Negotiate guess' } }),
    'for a JWT with no subject': () => withJwt({ email: 'dave@example.com' }),
    'for a JWT with an empty subject': () => withJwt({ sub: '' }),
    'for a certificate with no URI': () => ca.issue({ subject: FRANK.subject }),
  })) {
    test(`${name}, and with none on offer no one gets in`, async () => {
      const given = await options();
      assert.ok((await visit(both, given)).asksForPassword);
      assertErrorPage(await visit(inside, given), 403, 'access_denied');
      assertCallbackError(await visit(inside, given, { prompt: 'none' }), 'login_required');
    });
  }

  test('where app_tag or acr_values leaves the verified identity out', async () => {
    const dave = await withJwt({ sub: 'dave' });
    assert.ok((await visit(outside, dave)).asksForPassword);
    assert.ok((await visit(both, dave, { acr_values: 'password' })).asksForPassword);
  });
});

describe('Envoy itself turns away', () => {
  test('a forged JWT', async () => {
    assert.equal((await visit(both, await withJwt({ sub: 'dave' }, makeKey('ec')))).status, 401);
  });

  test('a certificate of another authority', async () => {
    await assert.rejects(visit(both, otherCa.issue(FRANK)), { code: /SSL|ECONNRESET|EPIPE/ });
  });
});

// A known limit, and why the manual forbids the setting and `opctl check` reports it.
test('under ACCEPT_UNTRUSTED the filter cannot tell an untrusted certificate from a validated one', async () => {
  assert.equal((await claimsAt(both, { ...otherCa.issue(FRANK), port: laxPort })).sub, FRANK.uri);
});

describe('a session', () => {
  test('serves later requests, with the same identity or with none', async () => {
    const [browser, dave] = [op.browser(), await withJwt({ sub: 'dave' })];
    const { sub, sid } = await claimsAt(inside, dave, { browser });
    for (const options of [dave, {}]) assertHas(await claimsAt(both, options, { browser }), { sub, sid });
  });

  test('takes on the latest properties', async () => {
    const browser = op.browser();
    const { sid } = await claimsAt(both, await withJwt({ sub: 'dave', groups: ['admin'] }), { browser });
    assertHas(await claimsAt(both, await withJwt({ sub: 'dave', groups: ['staff'] }), { browser }), { sid, groups: ['staff'] });
  });

  for (const prompt of [undefined, 'none']) {
    test(`from a password ends when Envoy verifies someone else, with prompt ${prompt}`, async () => {
      const browser = op.browser();
      const { access_token } = await both.signIn({}, { browser, user: 'alice' });
      assertHas(await claimsAt(both, await withJwt({ sub: 'dave' }), { browser, prompt }), { sub: 'edge:dave', email: undefined });
      assert.equal((await op.userinfo(access_token)).status, 401);
      assertCallbackError(await visit(outside, {}, { browser, prompt: 'none' }), 'login_required');
    });
  }

  test('of one verified user gives way to the next', async () => {
    const browser = op.browser();
    const first = await claimsAt(inside, await withJwt({ sub: 'dave' }), { browser });
    const second = await claimsAt(inside, ca.issue(FRANK), { browser });
    assert.equal(second.sub, FRANK.uri);
    assert.notEqual(second.sid, first.sid);
  });

  test('is not brought back by an id_token_hint when Envoy verifies someone else', async () => {
    const browser = op.browser();
    const { id_token } = await both.signIn({}, { browser, user: 'alice' });
    codeOf(await visit(both, {}, { browser, id_token_hint: id_token }));
    assertCallbackError(await visit(both, await withJwt({ sub: 'dave' }), { browser, id_token_hint: id_token }), 'login_required');
  });
});

test('a header cannot be configured as a source, not even by way of metadata', async () => {
  const paths = ["request.headers['x-user']", "metadata.filter_metadata['envoy.filters.http.header_to_metadata'].user"];
  const authenticators = paths.map((subject, index) => ({ id: `header-${index}`, type: 'envoy', subject }));
  const { accepted, log } = await envoy.update({ providers: [{ ...op.config, authenticators }] });
  assert.ok(!accepted);
  for (const index of paths.keys()) assert.match(log, new RegExp(`authenticators\\[${index}\\].subject: .*never a header`));
});
