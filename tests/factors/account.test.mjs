import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { useSharedStack } from '../support/fleet.mjs';
import { makeSecret } from '../support/keys.mjs';
import { failed, opctl, passed, saved } from '../support/opctl.mjs';
import { app as application } from '../support/stack.mjs';
import { assertSignedIn, assertSignedOut, signIn, wikiApp } from '../support/steps.mjs';
import { now, untilAfter } from '../support/wait.mjs';
import { appOn, assertAsksForFactor, enrol, factorKeeper, FACTORS, recoveryCodesOn } from './factors.mjs';

const [keeper, rps] = [factorKeeper(), [wikiApp()]];
const [OLD, NEW] = [FACTORS.encryption_secrets[0], makeSecret()];
const withFactors = (settings) => ({ rps, factors: { ...FACTORS, ...settings } });
const { op, ops } = await useSharedStack({
  pipes: { factors: keeper.pipe },
  config: withFactors(),
  issuers: {
    brief: withFactors({ recent_sign_in: '3s' }),
    rotating: withFactors({ encryption_secrets: [NEW, OLD] }),
    rotated: withFactors({ encryption_secrets: [NEW] }),
    none: { rps },
    two: {
      factors: FACTORS,
      authenticators: ['staff', 'guests'].map((id) => ({ id, type: 'password', pipe_id: 'passwords', app_tag: id })),
      rps: [application('wiki', { app_tag: 'staff' }), application('shop', { app_tag: 'guests' })],
    },
  },
});
const wiki = op.rp('wiki');
const account = (browser, at = op) => browser.open(at.url('account'));

test('a user signs in to the page, adds an app, and removes it with its recovery codes', async () => {
  const browser = op.browser();
  const empty = await (await account(browser)).signIn('ann');
  assert.match(empty.words, /ann@example.com\nYou have no second factor/);
  const offer = await empty.press('add');
  const listed = await (await offer.submit({ code: appOn(offer).next() })).press('continue');
  assert.match(listed.words, /Authenticator app[^]*Added \d{4}-\d\d-\d\d[^]*Recovery codes left: 10/);
  assert.match((await listed.press('remove')).words, /You have no second factor/);
  assert.deepEqual(keeper.of('ann'), []);
  assert.match((await listed.press('remove')).words, /You have no second factor/, 'a second click does no harm');
  codeOf(await wiki.authorize({}, { user: 'ann' }));
});

test('recovery codes are shown once, and new ones replace them', async () => {
  const { browser, recoveryCodes } = await enrol(wiki, 'bea');
  const page = await account(browser);
  assert.ok(!page.text.includes(recoveryCodes[0]));
  const renewed = recoveryCodesOn(await page.press('new_codes'));
  const asked = await wiki.authorize({}, { user: 'bea' });
  codeOf(await assertAsksForFactor(await asked.submit({ code: recoveryCodes[0] })).submit({ code: renewed[0] }));
  assert.match((await account(browser)).words, /Recovery codes left: 9/);
});

test('a session that has shown no factor cannot remove one', async () => {
  const { browser } = await signIn(wiki, 'cal');
  const { app } = await enrol(wiki, 'cal');
  const { action, fields } = (await account(browser)).form('confirm');
  const asked = assertAsksForFactor(await browser.open(action, { form: { ...fields, remove: keeper.of('cal')[0].id } }));
  assert.equal(keeper.of('cal').length, 11);
  assert.ok((await asked.submit({ code: app.next() })).find('button[name=remove]'));
});

test('a change needs a recent sign-in, and so does the first enrolment at an application', async () => {
  const brief = ops.brief.rp('wiki');
  const [{ browser, app }, plain] = [await enrol(brief, 'dee'), await signIn(brief, 'eve')];
  const { action, fields } = (await account(browser, ops.brief)).form('account');
  await untilAfter(now() + 3);
  assert.ok((await brief.start({ acr_values: 'mfa' }, { browser: plain.browser })).asksForPassword);
  assert.equal((await account(browser, ops.brief)).find('button[name=remove]'), undefined);
  const again = await browser.open(action, { form: { ...fields, remove: keeper.of('dee')[0].id } });
  await assertAsksForFactor(await again.signIn('dee')).submit({ code: app.next() });
  assert.equal(keeper.of('dee').length, 11);
});

test("the page's form works for no other browser, site or user", async () => {
  const [own, other] = [await enrol(wiki, 'fay'), await enrol(wiki, 'gus')];
  const { action, fields } = (await account(own.browser)).form('remove');
  const form = { ...fields, remove: keeper.of('gus')[0].id };
  assertErrorPage(await other.browser.open(action, { form }), 400);
  assertErrorPage(await own.browser.open(action, { form, headers: { 'sec-fetch-site': 'cross-site' } }), 400);
  ok(await own.browser.open(action, { form }));
  assert.deepEqual([keeper.of('fay').length, keeper.of('gus').length], [11, 11]);
});

test('a page does not act for another user who has since joined its session', async () => {
  const { browser } = await signIn(ops.two.rp('wiki'), 'jan');
  const page = await account(browser, ops.two);
  const kim = await ops.two.rp('shop').signIn({ scope: 'openid offline_access' }, { browser, user: 'kim' });
  assertErrorPage(await page.press('sign_out'), 400);
  ok(await ops.two.userinfo(kim.access_token));
});

test("signing out everywhere ends the user's other sessions and offline tokens", async () => {
  const [here, there] = [await signIn(wiki, 'hal'), await signIn(wiki, 'hal', { scope: 'openid offline_access' })];
  const other = await signIn(wiki, 'ida');
  assert.match((await (await account(here.browser)).press('sign_out')).words, /You are signed out/);
  for (const user of [here, there]) await assertSignedOut(wiki, user);
  await assertSignedIn(wiki, other);
});

test('without factors, the path belongs to the upstream', async () => {
  assert.equal((await op.send(ops.none.url('account'))).headers['x-echo'], 'true');
});

test('encryption secrets rotate with no loss: at a sign-in, or through opctl', async () => {
  const users = { active: await enrol(wiki, 'active'), absent: await enrol(wiki, 'absent') };
  const rotated = ops.rotated.rp('wiki');
  assertErrorPage(await rotated.authorize({}, { user: 'absent' }), 503, 'temporarily_unavailable');
  assertAsksForFactor(await ops.rotating.rp('wiki').authorize({}, { user: 'active' }));

  const reseal = (entries) =>
    opctl(['reseal-factors', saved(JSON.stringify(ops.rotating.config))], { input: entries.map((entry) => JSON.stringify(entry)).join('\n') });
  const exported = keeper.of('absent');
  failed(reseal([exported[0], { ...exported[1], subject: 'other' }]), /line 2: no secret decrypts it/);
  const resealed = passed(reseal(exported)).trim().split('\n');
  exported.forEach((entry, index) => Object.assign(entry, JSON.parse(resealed[index])));

  for (const [user, { app, recoveryCodes }] of Object.entries(users)) {
    for (const code of [app.next(), recoveryCodes[9]]) codeOf(await (await rotated.authorize({}, { user })).submit({ code }));
  }
});
