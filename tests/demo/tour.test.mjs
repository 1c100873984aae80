// docs/demo.md, step by step: `make run`, and Chromium.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';

import { addAuthenticator } from '../support/authenticator.mjs';
import { enterPassword, startChromium } from '../support/chromium.mjs';
import { newDemo } from '../support/demo.mjs';
import { assertHas } from '../support/expect.mjs';
import { bearer, send } from '../support/http.mjs';
import { until } from '../support/wait.mjs';
import { claimsUnder, press, refresh, sees, signIn, visit } from './visitor.mjs';

const REFRESHED = 'The tokens were refreshed.';
const ALICE = { name: 'Alice Example', email: 'alice@example.com', groups: ['staff', 'finance'] };

const demo = await newDemo();
let chromium;

before(async () => ([chromium] = await Promise.all([startChromium(), demo.makeRun()])));
after(() => Promise.all([chromium?.close(), demo.interrupt()]));

async function signInToBoth(t) {
  const page = await visit(t, chromium, demo);
  await signIn(page, 'Wiki', 'alice');
  await page.goto('/reports/sign-in');
  return page;
}

test('make run prints the address and a login, and nothing that looks wrong', () => {
  assert.ok(demo.output.includes(`Ready: ${demo.origin}/\n`), demo.output);
  assert.match(demo.output, /alice \/ wonderland/);
  assert.doesNotMatch(demo.output, /warn|error|deprecat/i);
});

test('a user signs in and sees the claims of the ID token, userinfo and the API', async (t) => {
  const page = await visit(t, chromium, demo);
  await signIn(page, 'Wiki', 'alice');
  const { sub, ...claims } = await claimsUnder(page, 'ID token');
  assertHas(claims, { ...ALICE, iss: `${demo.origin}/oidc`, aud: 'wiki', role: 'editor' });
  assert.deepEqual(await claimsUnder(page, 'Userinfo'), { ...ALICE, sub });
  assertHas(await claimsUnder(page, 'API'), { sub, client_id: 'wiki', role: 'editor' });
  await until('the audit event', () => /audit \{.*"event":"sign_in"/.test(demo.output));
});

test('the second application needs no password, and has a role of its own', async (t) => {
  const page = await signInToBoth(t);
  assertHas(await claimsUnder(page, 'ID token'), { ...ALICE, aud: 'reports', role: 'analyst' });
});

test('authorization turns bob away from one application only', async (t) => {
  const page = await visit(t, chromium, demo);
  await signIn(page, 'Reports', 'bob');
  await sees(page, 'have no role in Reports');
  await page.goto('/wiki/sign-in');
  assertHas(await claimsUnder(page, 'ID token'), { name: 'Bob Example', role: 'reader' });
});

test('on a phone, sign-in fits the screen and works by keyboard, after a typing error too', async (t) => {
  const page = await visit(t, chromium, demo, { viewport: { width: 320, height: 568 }, colorScheme: 'dark' });
  const assertFits = async () => assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
  await page.goto('/wiki/sign-in');
  await page.locator('[name=username]:focus').waitFor();
  await page.keyboard.type('alice');
  await page.keyboard.press('Tab');
  await page.keyboard.type('wunderland\n');
  await page.getByRole('alert').waitFor();
  await assertFits();
  await page.locator('[name=password]:focus').waitFor();
  await page.keyboard.type('wonderland\n');
  await sees(page, 'Signed in as Alice Example');
  await assertFits();
});

test('the Back button after a sign-in shows no error', async (t) => {
  const page = await visit(t, chromium, demo);
  await signIn(page, 'Wiki', 'alice');
  await page.goBack();
  await sees(page, 'Signed in as Alice Example');
  assert.equal(await page.getByRole('alert').count(), 0);
});

test('Cancel goes back to the application that asks for errors', async (t) => {
  const page = await visit(t, chromium, demo);
  await page.goto('/reports/sign-in');
  await press(page, 'Cancel');
  await page.waitForURL('/reports/');
  assert.match(await page.getByRole('alert').innerText(), /^access_denied/);
});

test('logging out of one application ends the session and signs the other out', async (t) => {
  const page = await signInToBoth(t);
  await Promise.all([page.waitForRequest(/\/wiki\/signed-out/), press(page, 'Sign out')]);
  await sees(page, 'You are not signed in');
  assert.equal(new URL(page.url()).pathname, '/reports/');
  await page.goto('/wiki/');
  await page.getByRole('link', { name: 'Sign in', exact: true }).click();
  await enterPassword(page, 'bob', 'builder');
  await sees(page, 'Signed in as Bob Example');
});

test('the printed curl example calls the API, which refuses other callers', async () => {
  const [example] = /token=\$\(curl[^]+?whoami/.exec(demo.output);
  const { stdout } = await promisify(execFile)('sh', ['-ec', example], { env: { PATH: process.env.PATH } });
  assertHas(JSON.parse(stdout), { client_id: 'backup-job', team: 'operations', scope: 'wiki:read reports:read' });

  for (const headers of [{}, bearer('a.b.c'), { 'x-verified-claims': btoa('{"sub":"me"}') }]) {
    for (const path of ['/api/whoami', '//api/whoami', '/%61pi/whoami']) {
      assert.equal((await send(demo.origin + path, { headers })).status, 401, path);
    }
  }
});

test('a guard signs users in to the dashboard, and keeps bob out of its finance page', async (t) => {
  for (const [user, finance] of [['alice', 'Signed in as Alice Example'], ['bob', 'You do not have access']]) {
    const page = await visit(t, chromium, demo);
    await signIn(page, 'Dashboard', user);
    await sees(page, 'This page has no OIDC code');
    await page.getByRole('link', { name: 'Finance only' }).click();
    await page.waitForURL('/dashboard/finance');
    await sees(page, finance);
    await page.goto('/dashboard/');
    await page.getByRole('link', { name: 'Sign out' }).click();
    await sees(page, 'You are signed out');
  }
});

test('a page that needs a second factor has bob add a passkey, which then signs him in alone', async (t) => {
  const page = await visit(t, chromium, demo);
  await addAuthenticator(page);
  await signIn(page, 'Dashboard', 'bob');
  await page.getByRole('link', { name: 'Second factor only' }).click();
  await press(page, 'Add a passkey');
  await press(page, 'I have saved them');
  await page.waitForURL('/dashboard/payroll');

  // The virtual authenticator takes the autofill's offer by itself.
  await page.context().clearCookies();
  await page.goto('/');
  await page.getByRole('link', { name: 'your account' }).click();
  await sees(page, 'bob@example.com');
  await press(page, 'Remove');
  await sees(page, 'You have no second factor');
});

test("the front page's example calls the guarded API, which refuses other callers on any host", async (t) => {
  const example = await (await visit(t, chromium, demo)).locator('pre', { hasText: '/backups' }).innerText();
  const { stdout } = await promisify(execFile)('sh', ['-ec', example], { env: { PATH: process.env.PATH } });
  assert.deepEqual(JSON.parse(stdout), { client: 'backup-job', team: 'operations' });

  for (const host of ['localhost', 'elsewhere.example']) {
    for (const path of ['/backups', '//backups', '/%62ackups', '/dashboard/']) {
      const { status } = await send(demo.origin + path, { headers: { host, 'x-client': 'me', 'x-team': 'mine' } });
      assert.ok([400, 401].includes(status), `${status} for ${host}${path}`);
    }
  }
});

test('metrics reach Prometheus with tags', async (t) => {
  await signInToBoth(t);
  const { text } = await send(`http://127.0.0.1:${demo.ports.admin}/stats/prometheus?filter=wasmcustom`);
  for (const series of [
    'oidc_requests{endpoint="token",outcome="ok"}',
    'oidc_tokens{client="wiki",grant="authorization_code"}',
    'oidc_pipe_calls{pipe="roles",outcome="ok"}',
    'oidc_store_bytes{space="grants"}',
  ]) {
    assert.ok(text.includes(series), `no ${series} in:\n${text.replace(/^.*_bucket.*\n/gm, '')}`);
  }
});

test('both applications refresh, and only the tokens that pipes keep outlive a restart', async (t) => {
  const page = await signInToBoth(t);
  assert.equal(await refresh(page), REFRESHED);
  await page.goto('/wiki/');
  assert.equal(await refresh(page), REFRESHED);

  await demo.interrupt();
  await demo.makeRun();
  assert.equal(await refresh(page), REFRESHED);
  assertHas(await claimsUnder(page, 'API'), { role: 'editor' });
  assertHas(await claimsUnder(page, 'Userinfo'), ALICE);
  await page.goto('/reports/');
  assert.match(await refresh(page), /^invalid_grant/);
});
