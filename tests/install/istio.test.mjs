// The manifests' own plugins, in Envoy as Istio would set it up: no flag, an empty vm_id, Istio's
// cluster names, and the configuration as JSON with every number a double.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { startEnvoy } from '../support/envoy.mjs';
import { startEtcd } from '../support/etcd.mjs';
import { assertError, assertHas, ok } from '../support/expect.mjs';
import { send } from '../support/http.mjs';
import { asFilters, documentsOf } from '../support/manifests.mjs';
import { projectFile, SECRETS } from '../support/opctl.mjs';
import { checkPassword, startPipes } from '../support/pipes.mjs';
import { freePort } from '../support/ports.mjs';
import { Provider } from '../support/provider.mjs';

const [port, oldPort] = [await freePort(), await freePort()];
const plugins = documentsOf(projectFile('envoy/istio/provider.yaml').replace('id.example.com', `127.0.0.1:${port}`));
const config = plugins[0].spec.pluginConfig;

const [pipes, etcd] = await Promise.all([startPipes({ passwords: checkPassword }), startEtcd()]);
const ca = certificateAuthority();
const gateway = {
  before: asFilters(plugins),
  env: SECRETS,
  tls: listenerTls({ server: ca.issueForLoopback() }),
  manager: { use_remote_address: true },
  clusters: { [config.pipes.passwords.cluster]: pipes.port, [config.store.cluster]: { ports: etcd.ports } },
};
const envoys = await Promise.all([
  startEnvoy({ ...gateway, port }),
  startEnvoy({ ...gateway, port: oldPort, binary: 'envoy-1.36' }),
]);
after(() => Promise.all(envoys.map((envoy) => envoy.stop())).finally(() => Promise.all([pipes.stop(), etcd.stop()])));

// Two replicas, one of them on the oldest supported Envoy, take the requests in turn.
let turn = 0;
const op = new Provider(config, send).via(() => ({ ca: ca.cert, port: turn++ % 2 ? port : oldPort }));
const app = op.rp('app', { client_secret: SECRETS.APP_SECRET });

test('a user signs in, on a gateway that has no route for the issuer', async () => {
  const tokens = await app.signIn({ scope: 'openid email' });
  const { claims } = await op.verify(tokens.id_token, { audience: 'app' });
  assertHas(claims, { sub: 'alice', name: 'User alice', email: 'alice@example.com' });
  assert.equal(ok(await op.userinfo(tokens.access_token)).email, 'alice@example.com');
  assert.equal(tokens.expires_in, config.rps[0].ttl.access_token);
});

test("a pipe is called with its service's host name and its token", async () => {
  const [{ headers }] = await pipes.during(() => app.code());
  assertHas(headers, { host: 'pipes.identity.svc.cluster.local:8080', authorization: `Bearer ${SECRETS.PIPE_TOKEN}` });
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

test('on Envoy 1.36 the provider has only the variables of the plugin that was loaded first', async () => {
  const [provider, hold] = structuredClone(plugins);
  delete hold.spec.vmConfig;
  const holdFirst = asFilters([provider, hold]).toReversed();
  await assert.rejects(
    startEnvoy({ ...gateway, before: holdFirst, binary: 'envoy-1.36' }),
    /the variable OP_RSA_KEY is not set/,
  );
});
