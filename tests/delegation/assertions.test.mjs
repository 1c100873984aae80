// Other issuers' JWTs about users: the jwt-bearer grant, ID-JAG, and their exchange.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { newClient } from '../registration/clients.mjs';
import { ClientKey } from '../support/client-key.mjs';
import { assertError, assertErrorPage, assertHas, ok } from '../support/expect.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';
import { assertCause, BEARER, exchange, EXCHANGE, present, tokenType, useIssuer } from './issuers.mjs';

const [corp, mail, unlisted] = await Promise.all(['corp', 'mail', 'unlisted'].map((name) => useIssuer(`https://${name}.example`)));
const [MCP, FILES] = ['https://mcp.example/mcp', 'https://files.example/'];
const { op, envoy, pipes, reconfigure } = await useSharedStack({
  clusters: { corp: corp.port, mail: mail.port, unlisted: unlisted.port },
  pipes: { roles: ({ subject }) => (subject === 'corp:mallory' ? refuse('no') : {}) },
  config: {
    trusted_issuers: [
      { id: 'corp', issuer: corp.issuer, cluster: 'corp' },
      { id: 'mail', issuer: mail.issuer, cluster: 'mail', subject: '${item.email}' },
      { id: 'unlisted', issuer: unlisted.issuer, cluster: 'unlisted' },
    ],
    registration: { dynamic: true, defaults: { accepted_issuers: 'corp', scopes: 'read', resources: MCP } },
    rps: [
      app('api', { allow_introspection: true, allow_user_revocation: true }),
      app('agent', {
        grant_types: [BEARER, EXCHANGE],
        accepted_issuers: ['corp', 'mail'],
        token_exchange: { from_audiences: ['agent-at-corp', MCP] },
        scopes: ['read', 'write'],
        resources: [MCP, FILES],
        authorization: { pipe_id: 'roles' },
        access_token_claims: { email: '${exports.email}' },
      }),
    ],
  },
});
const [api, agent] = [op.rp('api'), op.rp('agent')];
const about = (claims, header, issuer = corp) => issuer.jwt({ sub: 'carol', aud: op.issuer, email: 'carol@corp.example', ...claims }, header);
const jag = (claims) => about({ client_id: 'agent', resource: MCP, scope: 'read', ...claims }, { typ: 'oauth-id-jag+jwt' });
const claimsOf = async (response) => ok(await api.introspect(ok(response).access_token));
const swap = (jwt, form) => exchange(agent, jwt, { subject_token_type: tokenType('jwt'), resource: FILES, ...form });

describe('the jwt-bearer grant', () => {
  test('gives an access token for the user, under the prefix or the template, and nothing else', async () => {
    const response = await present(agent, about({ aud: op.url('token') }), { scope: 'read', resource: MCP });
    assertHas(response.json, { refresh_token: undefined, id_token: undefined, scope: 'read' });
    assertHas(await claimsOf(response), { sub: 'corp:carol', client_id: 'agent', aud: MCP, email: 'carol@corp.example', act: undefined, sid: undefined });
    assert.equal(pipes.lastCall('roles').input['request.assertion'], undefined);
    assertHas(await claimsOf(await present(agent, about({}, {}, mail))), { sub: 'carol@corp.example', scope: 'read write' });
  });

  test('takes an assertion once, and an outage does not use it up', async () => {
    const jwt = about();
    assertError(await pipes.answering('roles', reply(500), () => present(agent, jwt)), 503, 'temporarily_unavailable');
    ok(await present(agent, jwt));
    assert.match(assertError(await present(agent, jwt), 400, 'invalid_grant'), /jti has been used/);
  });

  for (const [what, jwt, cause] of [
    ['an issuer that this client does not accept', () => about({}, {}, unlisted), /accepted_issuers.*iss https:\/\/unlisted/],
    ["another issuer's key", () => corp.jwt({ sub: 'carol', aud: op.issuer }, {}, mail.keys), /no known key/],
    ['an ID token for some application', () => about({ aud: 'agent-at-corp' }), /its aud must be.*aud "agent-at-corp"/],
    ['an access token', () => about({}, { typ: 'at+jwt' }), /another kind/],
    ['a logout token', () => about({ events: {} }, { typ: 'logout+jwt' }), /event/],
    ['an expired JWT', () => about({ exp: now() - 120 }), /expired/],
    ['a JWT that lasts a day', () => about({ exp: now() + 86_400 }), /within an hour/],
    ['no subject', () => about({ sub: undefined }), /subject is missing/],
    ["a subject with another's prefix", () => about({ email: 'corp:carol' }, {}, mail), /prefix of corp/],
    ['a user whom the pipe refuses', () => about({ sub: 'mallory' }), /pipe roles refused/],
    ['an ID-JAG for another client', () => jag({ client_id: 'api' }), /another client's/],
    ['the same with no typ', () => about({ client_id: 'api' }), /another client's/],
    ['an ID-JAG for no client', () => jag({ client_id: undefined }), /must have client_id/],
    ['an ID-JAG with two audiences', () => jag({ aud: [op.issuer, 'https://other.example'] }), /this issuer alone/],
    ['a JWT that is bound in an unknown way', () => about({ cnf: { kid: 'x' } }), /bound to a key/],
    ['rubbish', () => 'x', /not a signed JWT/],
  ]) {
    test(`refuses ${what}`, async () => {
      assertError(await present(agent, jwt()), 400, 'invalid_grant');
      assertCause(envoy, cause);
    });
  }

  test("needs the client's credentials, and the grant", async () => {
    assertError(await present(op.rp('agent', { client_secret: undefined }), about()), 401, 'invalid_client');
    assertError(await present(api, about()), 400, 'unauthorized_client');
  });

  test("reserves the issuer's prefix against the authenticators", async () => {
    assertErrorPage(await api.authorize({}, { user: 'corp:carol' }), 403, 'access_denied');
  });
});

describe('an ID-JAG', () => {
  test('sets the bounds of scope and resource, and may be presented again', async () => {
    assert.deepEqual((await op.metadata()).authorization_grant_profiles_supported, ['urn:ietf:params:oauth:grant-profile:id-jag']);
    const jwt = jag({ scope: 'read root', resource: [`${MCP}/`, 'https://other.example/'] });
    for (let n = 0; n < 2; n++) assertHas(ok(await present(agent, jwt)), { scope: 'read', resource: MCP, refresh_token: undefined });
    assertError(await present(agent, jwt, { scope: 'write' }), 400, 'invalid_scope');
    assertError(await present(agent, jwt, { resource: FILES }), 400, 'invalid_target');
    assertError(await present(agent, jag({ resource: 'https://other.example/' })), 400, 'invalid_target');
  });

  test('that is bound needs its key, and gives a bound token', async () => {
    const key = new ClientKey();
    const jwt = jag({ cnf: { jkt: await key.thumbprint() } });
    for (const options of [{}, new ClientKey().proof(op.url('token'))]) assertError(await present(agent, jwt, {}, options), 400, 'invalid_grant');
    assert.equal(ok(await present(agent, jwt, {}, key.proof(op.url('token')))).token_type, 'DPoP');
  });

  test('is the only assertion that a self-registered client may use', async () => {
    const rp = await newClient(op, { grant_types: ['authorization_code', BEARER] });
    assert.equal((await claimsOf(await present(rp, jag({ client_id: rp.id })))).sub, 'corp:carol');
    for (const jwt of [jag(), about()]) assertError(await present(rp, jwt), 400, 'invalid_grant');
  });
});

describe("the exchange of another issuer's JWT", () => {
  test('keeps its actors and its scope, and expires no later', async () => {
    const exp = now() + 100;
    const jwt = about({ aud: 'agent-at-corp', exp, scp: ['read'], act: { sub: 'portal' } }, { typ: 'at+jwt' });
    assertHas(await claimsOf(await swap(jwt)), { sub: 'corp:carol', exp, scope: 'read', act: { sub: 'agent', act: { sub: 'portal' } } });
    assertError(await swap(jwt, { scope: 'write' }), 400, 'invalid_scope');
    assertError(await swap(jwt, { subject_token_type: tokenType('id_token') }), 400, 'invalid_request');
  });

  test('takes an ID token for one of from_audiences, and may_act for this client', async () => {
    ok(await swap(about({ aud: 'agent-at-corp', may_act: { sub: 'agent' } }), { subject_token_type: tokenType('id_token') }));
    for (const jwt of [about({ aud: 'other-at-corp' }), about({ may_act: { sub: 'api' } }), about({ exp: now() - 5 }), jag()]) {
      assertError(await swap(jwt), 400, 'invalid_request');
    }
  });
});

test('a cut-off ends the tokens of an asserted user, and the JWTs that were issued before it', async () => {
  const jwt = jag({ sub: 'dave' });
  const { access_token } = ok(await present(agent, jwt));
  const passedOn = ok(await exchange(agent, access_token, { resource: FILES })).access_token;
  ok(await api.post('revoke_user', { subject: 'corp:dave' }));
  assert.deepEqual([await api.isActive(access_token), await api.isActive(passedOn)], [false, false]);
  assertError(await present(agent, jwt), 400, 'invalid_grant');
  await untilAfter(now());
  assert.ok((await claimsOf(await present(agent, jag({ sub: 'dave' })))).active);
});

test('tokens end when their issuer is no longer accepted', async () => {
  const { access_token } = ok(await present(agent, about()));
  await reconfigure({ rps: op.config.rps.map((rp) => (rp.client_id === 'agent' ? { ...rp, accepted_issuers: 'mail' } : rp)) });
  assert.equal(await api.isActive(access_token), false);
});
