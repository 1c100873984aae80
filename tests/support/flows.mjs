// The steps of PAR and of the device grant, for an application of the harness.
import assert from 'node:assert/strict';

import { ok } from './expect.mjs';

export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const EVERY_GRANT = ['authorization_code', 'refresh_token', 'client_credentials', DEVICE_GRANT];

export const push = (rp, parameters, options) => rp.post('par', rp.parameters(parameters), options);

/** Pushes a request, and returns the URL that the browser is sent to. */
export async function pushedUrl(rp, parameters, options) {
  const { status, text, json } = await push(rp, parameters, options);
  assert.equal(status, 201, text);
  return rp.op.url('authorize', { client_id: rp.id, request_uri: json.request_uri });
}

/** Opens a URL that leads to the sign-in form, and signs in there. */
export async function signInAt(url, browser) {
  return (await browser.open(url)).signIn();
}

export async function startDevice(rp, form, options) {
  return ok(await rp.post('device_authorization', { scope: 'openid', ...form }, options));
}

export const poll = (rp, { device_code }, form, options) =>
  rp.post('token', { grant_type: DEVICE_GRANT, device_code, ...form }, options);

/** Types the user code, and returns the page that follows: the question, if the code is right. */
export async function enterCode({ verification_uri, user_code }, browser) {
  return (await browser.open(verification_uri)).submit({ user_code });
}

/** Allows a device, signs in if asked to, and returns the last page. */
export async function approve(device, browser, user) {
  const page = await (await enterCode(device, browser)).press('approve');
  return page.asksForPassword ? page.signIn(user) : page;
}

/** Starts a device authorization, and has a user allow it. */
export async function approvedDevice(rp, form, options) {
  const device = await startDevice(rp, form, options);
  ok(await approve(device, rp.op.browser()));
  return device;
}
