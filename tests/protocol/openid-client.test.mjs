// An independent, strict client library drives every flow.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import * as client from 'openid-client';

import { assertHas } from '../support/expect.mjs';
import { FORM, encode } from '../support/http.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';

const BYE = 'https://app.example/bye';
const { op } = await useSharedStack({
  config: {
    enable_refresh_token: true,
    rps: [
      app('web', { client_secret: 'p+q/r:s= t~*', post_logout_redirect_uris: BYE }),
      publicApp('spa', { post_logout_redirect_uris: BYE, use_jwt_access_tokens: true }),
      app('job', { grant_types: 'client_credentials', scopes: ['read', 'write'], allow_introspection: true }),
    ],
  },
});

function discover(id, authentication, options) {
  const execute = [client.allowInsecureRequests, client.enableNonRepudiationChecks];
  return client.discovery(new URL(op.issuer), id, undefined, authentication(op.rp(id).secret), { execute, ...options });
}

async function signIn(config, parameters, browser = op.browser()) {
  const checks = {
    pkceCodeVerifier: client.randomPKCECodeVerifier(),
    expectedState: client.randomState(),
    expectedNonce: client.randomNonce(),
  };
  const redirect_uri = op.rp(config.clientMetadata().client_id).redirectUri;
  const url = client.buildAuthorizationUrl(config, {
    redirect_uri,
    scope: 'openid email',
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
    ...parameters,
  });
  let page = await browser.open(url.href);
  if (page.asksForPassword) page = await page.signIn();
  const callback = page.location
    ? new URL(page.location)
    : new Request(redirect_uri, { method: 'POST', headers: { 'content-type': FORM }, body: encode(page.callback) });
  return client.authorizationCodeGrant(config, callback, { ...checks, maxAge: 600 });
}

const job = await discover('job', client.ClientSecretBasic, { algorithm: 'oauth2' });

for (const [id, authentication] of [
  ['web', client.ClientSecretBasic],
  ['web', client.ClientSecretPost],
  ['spa', client.None],
]) {
  describe(`with client authentication ${authentication.name}, openid-client`, async () => {
    const config = await discover(id, authentication);

    for (const response_mode of ['query', 'form_post']) {
      test(`signs in by ${response_mode}, and reads userinfo`, async () => {
        const tokens = await signIn(config, { response_mode });
        assert.equal(tokens.claims().sub, 'alice');
        assertHas(await client.fetchUserInfo(config, tokens.access_token, 'alice'), { email: 'alice@example.com' });
      });
    }

    test('refreshes, introspects and revokes', async () => {
      const tokens = await client.refreshTokenGrant(config, (await signIn(config)).refresh_token);
      assert.equal(tokens.claims().sub, 'alice');
      assertHas(await client.tokenIntrospection(job, tokens.access_token), { active: true, client_id: id });

      await client.tokenRevocation(config, tokens.refresh_token);
      await assert.rejects(client.refreshTokenGrant(config, tokens.refresh_token), { error: 'invalid_grant' });
      await assert.rejects(client.fetchUserInfo(config, tokens.access_token, 'alice'), (error) =>
        error.cause.some(({ scheme, parameters }) => scheme === 'bearer' && parameters.error === 'invalid_token'),
      );
    });

    test('logs out', async () => {
      const browser = op.browser();
      const { id_token } = await signIn(config, {}, browser);
      await signIn(config, { prompt: 'none' }, browser);
      const url = client.buildEndSessionUrl(config, {
        id_token_hint: id_token,
        post_logout_redirect_uri: BYE,
        state: 'done',
      });
      assert.equal((await browser.open(url.href)).location, `${BYE}?state=done`);
      await assert.rejects(signIn(config, { prompt: 'none' }, browser), { error: 'login_required' });
    });
  });
}

test('openid-client gets, introspects and revokes a machine token, from RFC 8414 metadata', async () => {
  const { access_token } = await client.clientCredentialsGrant(job, { scope: 'read' });
  assertHas(await client.tokenIntrospection(job, access_token), { active: true, scope: 'read' });
  await client.tokenRevocation(job, access_token);
  assert.equal((await client.tokenIntrospection(job, access_token)).active, false);
});
