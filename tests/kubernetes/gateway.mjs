// What the provider of the project's manifests must do, on whichever gateway.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertError, assertHas, ok } from '../support/expect.mjs';
import { send } from '../support/http.mjs';
import { SECRETS } from '../support/opctl.mjs';
import { LOOPBACK } from '../support/ports.mjs';

/** A guard for the tests to add. Its host has a route to an upstream. */
export const GUARD = { hosts: ['api.example.com'], resource: 'https://api.example.com/' };

/** The status of a request to `port`. Like the kubelet, it names no TLS server and checks no certificate. */
export async function statusAt(port, host, path = '/') {
  const options = { headers: { host }, servername: '', rejectUnauthorized: false };
  return (await send(`https://${LOOPBACK}:${port}${path}`, options)).status;
}

/** The status that a container's readiness probe gets, if it is sent to `port`. */
export function probe({ readinessProbe: { httpGet } }, port) {
  assert.equal(httpGet.scheme, 'HTTPS');
  return statusAt(port, httpGet.httpHeaders.find(({ name }) => name === 'Host').value, httpGet.path);
}

export async function assertMetricsHaveLabels(envoy) {
  const { text } = await envoy.admin('/stats/prometheus?filter=^wasmcustom');
  assert.match(text, /^oidc_requests\{(?=.*endpoint="token")(?=.*outcome="ok").*\} [1-9]/m);
}

export function testFlows(op) {
  const { config } = op;
  const app = op.rp('app', { client_secret: SECRETS.APP_SECRET });

  test('a user signs in', async () => {
    const tokens = await app.signIn({ scope: 'openid email' });
    const { claims } = await op.verify(tokens.id_token, { audience: 'app' });
    assertHas(claims, { sub: 'alice', name: 'User alice', email: 'alice@example.com' });
    assert.equal(ok(await op.userinfo(tokens.access_token)).email, 'alice@example.com');
    assert.equal(tokens.expires_in, config.rps[0].ttl.access_token);
  });

  test('a code works once, whichever replica gets it', async () => {
    const code = await app.code();
    ok(await app.redeem(code));
    assertError(await app.redeem(code), 400, 'invalid_grant');
  });

  test('tokens are refreshed, introspected and revoked', async () => {
    const tokens = ok(await app.refresh((await app.signIn()).refresh_token));
    assert.equal(await app.isActive(tokens.access_token), true);
    ok(await app.revoke(tokens.refresh_token));
    assert.equal(await app.isActive(tokens.access_token), false);
  });

  test('single sign-on lasts until logout', async () => {
    const browser = op.browser();
    const { id_token } = await app.signIn({}, { browser });
    assert.ok((await app.start({ prompt: 'none' }, { browser })).callback.code);
    const target = config.rps[0].post_logout_redirect_uris;
    const page = await browser.open(op.url('logout'), {
      form: { id_token_hint: id_token, post_logout_redirect_uri: target },
    });
    assert.equal(page.location, target);
    assert.equal((await app.start({ prompt: 'none' }, { browser })).callback.error, 'login_required');
  });
}
