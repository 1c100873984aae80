// What most test files start with: Envoy, a provider in it, pipes beside it and an echo behind it.
//
//   const { op, pipes } = await useStack({
//     pipes: { profile: ({ subject }) => ({ mail: `${subject}@example.com` }) },
//     config: { rps: [app('wiki', { pipe_id: 'profile', id_token_claims: { email: '${item.mail}' } })] },
//   });
//   const { id_token } = await op.rp('wiki').signIn();
import assert from 'node:assert/strict';
import { after } from 'node:test';

import { originOf, startEnvoy } from './envoy.mjs';
import { EC_KEY, makeSecret, RSA_KEY, SEALING_SECRET } from './keys.mjs';
import { checkPassword, startPipes } from './pipes.mjs';
import { freePort } from './ports.mjs';
import { Provider } from './provider.mjs';
import { startEcho } from './servers.mjs';

/** The settings of a confidential web application. Nothing ever connects to its redirect URI. */
export const app = (clientId, settings) => ({
  client_id: clientId,
  client_secret: makeSecret(),
  redirect_uri: `https://${clientId}.example/callback`,
  ...settings,
});

export const publicApp = (clientId, settings) => app(clientId, { client_secret: undefined, ...settings });

/** A whole configuration: keys, a secret, the password authenticator and the named pipes, under `settings`. */
export function providerConfig(issuer, settings = {}, pipeNames = ['passwords']) {
  // A time-out that a loaded machine does not reach by accident.
  const pipes = pipeNames.map((name) => [name, { cluster: 'pipes', path: `/${name}`, timeout: '30s' }]);
  return {
    issuer,
    keys: [{ private_key: RSA_KEY.pem }, { private_key: EC_KEY.pem }],
    sealing_secrets: [SEALING_SECRET],
    authenticators: [{ id: 'password', type: 'password', pipe_id: 'passwords' }],
    rps: [],
    ...settings,
    pipes: { ...Object.fromEntries(pipes), ...settings.pipes },
  };
}

const OWN_ENVOY = { take: startEnvoy, release: (envoy) => envoy.stop() };

/**
 * Returns `{ op, ops, envoy, pipes, echo, reconfigure, stop }`. Options not listed here go to `startEnvoy`.
 *
 * config   Settings of the provider `op`, whose issuer is `<origin>/oidc`, or a function of the origin.
 * issuers  More providers in the same Envoy: `{ name: config }` gives `ops.name` at `<origin>/name`.
 * pipes    Handlers by name (see pipes.mjs), each configured as a pipe of that name. `passwords` is given.
 * ca       With `tls`: the PEM root that requests to the providers trust.
 *
 * The clusters `pipes`, `echo` and `self` (this Envoy's listener) always exist.
 */
export async function startStack({ config, issuers, pipes: handlers, ca, ...options } = {}, host = OWN_ENVOY) {
  const [pipes, echo] = await Promise.all([startPipes({ passwords: checkPassword, ...handlers }), startEcho()]);
  const port = options.port ?? (await freePort());
  const origin = originOf({ ...options, port });

  const ops = {};
  for (const [name, given] of Object.entries({ ...(config && { oidc: config }), ...issuers })) {
    const settings = typeof given === 'function' ? given(origin) : given;
    const op = new Provider(providerConfig(`${origin}/${name}`, settings, Object.keys(pipes.handlers)));
    ops[name] = op.via({ ca });
  }

  const envoy = await host.take({
    providers: Object.values(ops).map((op) => op.config),
    ...options,
    port,
    clusters: { pipes: pipes.port, echo: echo.port, self: port, ...options.clusters },
  });
  const stop = () => host.release(envoy).finally(() => Promise.all([pipes.stop(), echo.stop()]));

  /** Gives a `dynamic` Envoy a new listener, in which `op` has `changes` to its first settings. */
  async function reconfigure(changes) {
    const others = envoy.options.providers.slice(1);
    const { accepted, log } = await envoy.update({ providers: [{ ...ops.oidc.config, ...changes }, ...others] });
    assert.ok(accepted, log);
    return log;
  }
  return { op: ops.oidc, ops, envoy, pipes, echo, reconfigure, stop };
}

/** As `startStack`, and stops it after the file, suite or test that called this. */
export async function useStack(options, host) {
  const stack = await startStack(options, host);
  after(stack.stop);
  return stack;
}
