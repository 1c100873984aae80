// Mutual TLS (RFC 8705): client authentication, and tokens that are bound to a certificate.
import assert from 'node:assert/strict';
import { Agent } from 'node:https';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { ClientKey } from '../support/client-key.mjs';
import { assertError, assertHas, ok } from '../support/expect.mjs';
import { EVERY_GRANT } from '../support/flows.mjs';
import { makePkce } from '../support/keys.mjs';
import { connect } from '../support/library.mjs';
import { freePort } from '../support/ports.mjs';
import { app, publicApp, useStack } from '../support/stack.mjs';

const SPIFFE_ID = 'spiffe://cluster.local/ns/shop/sa/billing';
const NAMES = { subject: '/C=SE/O=Example, Inc/CN=billing', uri: SPIFFE_ID, dns: 'Billing.shop.example' };

const ca = certificateAuthority();
const server = ca.issueForLoopback();
const billing = ca.issue(NAMES);
const renewed = ca.issue(NAMES);
const stranger = ca.issue({ subject: '/C=SE/O=Example, Inc/CN=billing2', uri: `${SPIFFE_ID}2`, dns: 'shop.example' });

const BOUND = { tls_client_certificate_bound_access_tokens: true };
const workload = (id, settings) => publicApp(id, { grant_types: EVERY_GRANT, ...settings });

const withoutValidation = { port: await freePort(), tls: listenerTls({ server }) };
const { op } = await useStack({
  tls: listenerTls({ server, ca }),
  listeners: [withoutValidation],
  ca: ca.cert,
  config: {
    hosts: ['127.0.0.1', 'mtls.id.example'],
    enable_refresh_token: true,
    rps: [
      workload('by-uri', { tls_client_auth_san_uri: SPIFFE_ID }),
      workload('by-dns', { tls_client_auth_san_dns: 'billing.shop.example' }),
      workload('by-subject', { tls_client_auth_subject_dn: 'CN=billing,O=Example\\, Inc,C=SE' }),
      workload('opaque', { tls_client_auth_san_uri: SPIFFE_ID, ...BOUND }),
      workload('jwt', { tls_client_auth_san_uri: SPIFFE_ID, ...BOUND, use_jwt_access_tokens: true }),
      publicApp('kiosk', BOUND),
      app('wiki', BOUND),
      app('api', { allow_introspection: true, grant_types: 'client_credentials' }),
    ],
  },
});

const showing = ({ cert, key }) => op.via({ cert, key });
const connectAs = (id) => connect(showing(billing), id, client.TlsClientAuth());
const introspect = async (token) => ok(await op.rp('api').introspect(token));
const assertRefused = (response) => assertError(response, 401, 'invalid_client');

describe('tls_client_auth', () => {
  for (const id of ['by-uri', 'by-dns', 'by-subject']) {
    test(`${id}: openid-client gets a token with no secret at all`, async () => {
      const { config } = await connectAs(id);
      const { access_token } = await client.clientCredentialsGrant(config);
      assertHas(await client.tokenIntrospection(config, access_token), { active: true, client_id: id, cnf: undefined });
    });

    test(`${id}: a trusted certificate with a similar name is refused, and so is none`, async () => {
      assertRefused(await showing(stranger).rp(id).clientCredentials());
      assertRefused(await op.rp(id).clientCredentials());
    });
  }

  test('openid-client pushes a request, signs in, refreshes and revokes', async () => {
    const { config, signIn } = await connectAs('by-uri');
    const { refresh_token } = await client.refreshTokenGrant(config, (await signIn({}, { push: true })).refresh_token);
    assertRefused(await op.rp('by-uri').refresh(refresh_token));
    await client.tokenRevocation(config, refresh_token);
    await assert.rejects(client.refreshTokenGrant(config, refresh_token), { error: 'invalid_grant' });
  });

  test('holds in a resumed TLS session', async () => {
    const agent = new Agent();
    const resumed = [];
    agent.createConnection = (...args) => {
      const socket = Agent.prototype.createConnection.apply(agent, args);
      return socket.on('secureConnect', () => resumed.push(socket.isSessionReused()));
    };
    const rp = showing(billing).via({ agent }).rp('by-uri');
    ok(await rp.clientCredentials());
    ok(await rp.clientCredentials());
    assert.deepEqual(resumed, [false, true]);
  });

  test('a name counts only in the field that was registered', async () => {
    const misplaced = showing(ca.issue({ subject: '/CN=billing.shop.example', uri: 'billing.shop.example' }));
    assertRefused(await misplaced.rp('by-dns').clientCredentials());
  });

  test("only a certificate's first URI counts, and the error names it", async () => {
    const twoNames = showing(ca.issue({ uri: ['spiffe://first', SPIFFE_ID] }));
    assert.match(assertRefused(await twoNames.rp('by-uri').clientCredentials()), /spiffe:\/\/first/);
  });

  test('a PKCE verifier does not stand in, and the code survives the try', async () => {
    const { challenge, proof } = makePkce();
    const code = await op.rp('by-uri').code(challenge);
    assertRefused(await op.rp('by-uri').redeem(code, proof));
    ok(await showing(billing).rp('by-uri').redeem(code, proof));
  });

  test('a forwarded certificate header does not stand in', async () => {
    const headers = { 'x-forwarded-client-cert': `URI=${SPIFFE_ID}`, 'client-cert': `:${btoa(billing.cert)}:` };
    assertRefused(await op.rp('by-uri').clientCredentials({}, { headers }));
  });

  test('a certificate does not stand in for a secret, nor get in its way', async () => {
    assertRefused(await showing(billing).rp('api', { client_secret: undefined }).clientCredentials());
    ok(await showing(billing).rp('api').clientCredentials());
  });
});

describe('the listener', () => {
  test('may ask for certificates under another of the `hosts` than the issuer', async () => {
    const caller = showing(billing).via({ headers: { host: 'mtls.id.example' }, servername: 'localhost' });
    const { access_token } = ok(await caller.rp('jwt').clientCredentials());
    assertHas((await op.verify(access_token)).claims, { iss: op.issuer, client_id: 'jwt' });
  });

  test('with trusted_ca ends the connection of a certificate from another CA', async () => {
    const untrusted = certificateAuthority('Another CA').issue(NAMES);
    await assert.rejects(showing(untrusted).rp('by-uri').clientCredentials(), { code: /UNKNOWN_CA|ECONNRESET|EPIPE/ });
  });

  test('with no validation context asks for no certificate, so none authenticates', async () => {
    assertRefused(await showing(billing).via({ port: withoutValidation.port }).rp('by-uri').clientCredentials());
  });
});

describe('certificate-bound tokens', () => {
  const cnf = { 'x5t#S256': billing.thumbprint };

  for (const id of ['opaque', 'jwt']) {
    test(`${id}: introspection names the certificate`, async () => {
      const { config, signIn } = await connectAs(id);
      for (const tokens of [await client.clientCredentialsGrant(config), await signIn()]) {
        assert.equal(tokens.token_type, 'bearer');
        assertHas(await introspect(tokens.access_token), { active: true, cnf });
      }
    });

    test(`${id}: userinfo answers only over that very certificate`, async () => {
      const { config, signIn } = await connectAs(id);
      const { access_token } = await signIn();
      await client.fetchUserInfo(config, access_token, 'alice');
      for (const caller of [op, showing(renewed)]) {
        const response = await caller.userinfo(access_token);
        assertError(response, 401, 'invalid_token');
        assert.match(response.headers['www-authenticate'], /^Bearer .*error="invalid_token"/);
      }
    });
  }

  test('a JWT names the certificate in cnf', async () => {
    const { access_token } = ok(await showing(billing).rp('jwt').clientCredentials());
    assertHas((await op.verify(access_token)).claims, { cnf });
  });

  test('a client that authenticates may refresh with its renewed certificate, and is then bound to that', async () => {
    const { refresh_token } = await showing(billing).rp('opaque').signIn();
    const { access_token } = ok(await showing(renewed).rp('opaque').refresh(refresh_token));
    assertHas(await introspect(access_token), { cnf: { 'x5t#S256': renewed.thumbprint } });
  });

  test("a public client's refresh token is bound too", async () => {
    const { refresh_token } = await showing(billing).rp('kiosk').signIn();
    assertError(await showing(renewed).rp('kiosk').refresh(refresh_token), 400, 'invalid_grant');
    const { access_token } = ok(await showing(billing).rp('kiosk').refresh(refresh_token));
    assertHas(await introspect(access_token), { cnf });
  });

  test('a client with a secret needs some certificate, and its code survives a try without', async () => {
    const code = await op.rp('wiki').code();
    assertError(await op.rp('wiki').redeem(code), 400, 'invalid_request');
    const { access_token } = ok(await showing(billing).rp('wiki').redeem(code));
    assertHas(await introspect(access_token), { cnf });
  });

  test('a DPoP proof does not lift the binding', async () => {
    const key = new ClientKey();
    const rp = showing(billing).rp('wiki');
    const token = ok(await rp.redeem(await rp.code(), {}, key.proof(op.url('token')))).access_token;
    const userinfo = (caller) => caller.send(op.url('userinfo'), key.proof(op.url('userinfo'), { token }));
    assertError(await userinfo(op), 401, 'invalid_token');
    ok(await userinfo(showing(billing)));
  });
});

test('discovery lists both uses of certificates', async () => {
  const metadata = await op.metadata();
  assert.equal(metadata.tls_client_certificate_bound_access_tokens, true);
  for (const endpoint of ['token', 'introspection', 'revocation']) {
    assert.ok(metadata[`${endpoint}_endpoint_auth_methods_supported`].includes('tls_client_auth'), endpoint);
  }
});
