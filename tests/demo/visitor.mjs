// What a person does and sees in the demo's applications.
import assert from 'node:assert/strict';

import { enterPassword } from '../support/chromium.mjs';

const PASSWORDS = { alice: 'wonderland', bob: 'builder' };

export const sees = (page, text) => page.getByText(text).waitFor();

export const press = (page, name) => page.getByRole('button', { name }).click();

/** Opens the demo in a new browser. The test fails if a page breaks its CSP or calls another site. */
export async function visit(t, chromium, demo, options) {
  const page = await chromium.newPage(t, { baseURL: demo.origin, ...options });
  const origins = new Set();
  page.on('request', (request) => origins.add(new URL(request.url()).origin));
  t.after(() => assert.deepEqual([page.violations, [...origins]], [[], [demo.origin]]));
  await page.goto('/');
  return page;
}

/** From the front page, through the provider's sign-in form. */
export async function signIn(page, application, username) {
  await page.goto('/');
  await page.getByRole('link', { name: `Sign in to ${application}` }).click();
  await enterPassword(page, username, PASSWORDS[username]);
  await page.waitForURL((url) => !url.pathname.startsWith('/oidc'));
}

export async function refresh(page) {
  await Promise.all([page.waitForEvent('load'), press(page, 'Refresh tokens')]);
  return page.locator('[role=status], [role=alert]').innerText();
}

/** The table under a heading of an application's page, as an object. */
export async function claimsUnder(page, name) {
  const section = page.getByRole('region', { name });
  await section.waitFor();
  const rows = await section.getByRole('row').allInnerTexts();
  return Object.fromEntries(rows.map((row) => row.split('\t')).map(([claim, json]) => [claim, JSON.parse(json)]));
}
