// Applications, steps and checks that several production tests share.
import assert from 'node:assert/strict';

import { assertCallbackError, assertError, codeOf, ok } from './expect.mjs';
import { app } from './stack.mjs';

export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';

export const wikiApp = (settings) => app('wiki', { enable_refresh_token: true, ...settings });

export const machine = (clientId, settings) => app(clientId, { grant_types: 'client_credentials', ...settings });

/** Signs a user in with a new browser, and returns all that the browser and application then hold. */
export async function signIn(rp, user, parameters) {
  const browser = rp.op.browser();
  const code = await rp.code(parameters, { browser, user });
  return { browser, code, ...ok(await rp.redeem(code)) };
}

/** Asks for a code with no page, as the holder of `browser`'s cookies, by way of `rp`'s provider. */
export function authorizeSilently(rp, browser) {
  const copy = Object.assign(rp.op.browser(), { jar: browser.jar.cloneSync() });
  return rp.start({ prompt: 'none' }, { browser: copy });
}

/** Asserts that the session and both tokens work. Returns `user` with the refreshed tokens. */
export async function assertSignedIn(rp, user) {
  codeOf(await authorizeSilently(rp, user.browser));
  ok(await rp.op.userinfo(user.access_token));
  return { ...user, ...ok(await rp.refresh(user.refresh_token)) };
}

export async function assertSignedOut(rp, user) {
  assertCallbackError(await authorizeSilently(rp, user.browser), 'login_required');
  assert.equal(await rp.isActive(user.access_token), false);
  assertError(await rp.refresh(user.refresh_token), 400, 'invalid_grant');
}

export const logOut = (op, { browser, id_token }) => browser.open(op.url('logout', { id_token_hint: id_token }));

export const assertUnavailable = (response) => assertError(response, 503, 'temporarily_unavailable');

/** Runs `action`, asserts that Envoy logs a line that matches meanwhile, and returns its result. */
export async function logging(envoy, pattern, action) {
  const start = envoy.log.length;
  const result = await action();
  assert.match(envoy.log.slice(start), pattern);
  return result;
}

/** One of the provider's counters or gauges, by its name after `wasmcustom.`. */
export async function metric(envoy, name) {
  const stats = await envoy.stats('^wasmcustom');
  return stats[`wasmcustom.${name}`] ?? 0;
}
