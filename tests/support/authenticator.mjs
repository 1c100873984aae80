// Chromium's virtual authenticator, and a phone's camera.
import { execFileSync } from 'node:child_process';

import { saved } from './opctl.mjs';

/** Plugs an authenticator into `page`. `options` are those of the DevTools protocol. */
export async function addAuthenticator(page, options) {
  const session = await page.context().newCDPSession(page);
  await session.send('WebAuthn.enable');
  const usual = { protocol: 'ctap2', transport: 'internal', hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  const id = await session.send('WebAuthn.addVirtualAuthenticator', { options: { ...usual, ...options } });
  return { send: (method, parameters) => session.send(`WebAuthn.${method}`, { ...id, ...parameters }) };
}

/** The text of the QR code that is to be seen on `page`. */
export async function scan(page) {
  const screenshot = saved(await page.screenshot({ fullPage: true }), 'page.png');
  return execFileSync('zbarimg', ['--quiet', '--raw', '--nodbus', '-Sdisable', '-Sqrcode.enable', screenshot], { encoding: 'utf8' }).trim();
}
