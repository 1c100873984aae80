// A page of a sign-in that is posted twice, or again after a failure, on two replicas that take turns.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertCallbackError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { approve, DEVICE_GRANT, enterCode, poll, pushedUrl, startDevice } from '../support/flows.mjs';
import { PASSWORD, reply } from '../support/pipes.mjs';
import { app } from '../support/stack.mjs';
import { authorizeSilently, logOut, signIn } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';
import { appOn, assertAsksForFactor, claimsFrom, enrol, factorKeeper, FACTORS, recoveryCodesOn } from './factors.mjs';
import { softPasskey } from './soft-passkey.mjs';

const keeper = factorKeeper();
const { op, replicas } = await useFleet({
  pipes: { factors: keeper.pipe },
  config: {
    factors: FACTORS,
    rps: [
      app('wiki'),
      app('payroll', { require_mfa: true }),
      app('careful', { require_consent: true }),
      app('tv', { grant_types: DEVICE_GRANT, redirect_uri: undefined }),
      app('safe-tv', { grant_types: DEVICE_GRANT, redirect_uri: undefined, require_mfa: true }),
    ],
  },
});
const [wiki, payroll] = [op.rp('wiki'), op.rp('payroll')];

/** A browser with the same cookies, whose new ones `browser` never gets. */
const copyOf = (browser) => Object.assign(op.browser(), { jar: browser.jar.cloneSync() });

/** Ways to post a form twice. Each gives the second answer, which is the one that the browser shows. */
const DOUBLE_CLICKS = {
  'one after the other': async (browser, post) => (await post(browser), post(browser)),
  "without the first one's cookies": async (browser, post) => (await post(copyOf(browser)), post(browser)),
  'side by side': async (browser, post) => (await Promise.all([post(copyOf(browser)), post(browser)]))[1],
  'with the first one held up until after the second': async (browser, post) => {
    const held = keeper.hold(({ operation }) => operation === 'list');
    const first = post(copyOf(browser));
    const release = await held;
    const second = await post(browser);
    release();
    await first;
    return second;
  },
};

function poster(page, values) {
  const { action, fields } = page.form(...Object.keys(values));
  return (browser) => browser.open(action, { form: { ...fields, ...values } });
}

/** Asserts that `codes` work, and that the pipe has no others beside the user's one factor. */
async function assertOnlyCodes(user, codes) {
  assert.deepEqual([new Set(codes).size, keeper.of(user).length], [10, 11]);
  for (const code of [codes[0], codes[9]]) codeOf(await (await wiki.authorize({}, { user })).submit({ code }));
}

for (const [index, [way, click]] of Object.entries(DOUBLE_CLICKS).entries()) {
  test(`two posts ${way} enrol one factor, and show the recovery codes that work`, async () => {
    for (const kind of ['app', 'passkey']) {
      const user = `${kind}-${index}`;
      // The app's user is signed in already, and the passkey's is not.
      const browser = kind === 'app' ? (await signIn(wiki, user)).browser : op.browser();
      const offer = await payroll.authorize({}, { browser, user });
      const values = kind === 'app' ? { code: appOn(offer).next() } : { credential: softPasskey('ES256', user)(offer) };
      const shown = await click(browser, poster(offer, values));
      await assertOnlyCodes(user, recoveryCodesOn(shown));
      assertHas(await claimsFrom(payroll, await shown.press('continue')), { sub: user, acr: 'mfa' });
    }
  });

  test(`two posts ${way} step a session up, with any kind of factor`, async () => {
    const user = `step-${index}`;
    const sessions = [await signIn(wiki, user), await signIn(wiki, user), await signIn(wiki, user)];
    const { app, recoveryCodes, browser: own } = await enrol(wiki, user);
    const passkey = softPasskey('ES256', user, { counts: true });
    const offer = await (await own.open(op.url('account'))).press('add');
    ok(await offer.submit({ credential: passkey(offer) }));

    const answers = [() => ({ code: app.next() }), () => ({ code: recoveryCodes[0] }), (page) => ({ credential: passkey(page) })];
    for (const { browser, id_token } of sessions) {
      const [page, before] = [await payroll.start({}, { browser }), copyOf(browser)];
      codeOf(await click(browser, poster(page, answers.pop()(page))));
      const { sid } = (await op.verify(id_token)).claims;
      assertHas(await claimsFrom(wiki, await authorizeSilently(wiki, browser)), { sid, acr: 'mfa' });
      assertCallbackError(await authorizeSilently(wiki, before), 'login_required');
    }
  });

  test(`two posts ${way} make one new set of recovery codes`, async () => {
    const user = `renew-${index}`;
    const { browser } = await enrol(wiki, user);
    const page = await browser.open(op.url('account'));
    await assertOnlyCodes(user, recoveryCodesOn(await click(browser, poster(page, { new_codes: '1' }))));
  });
}

test("a pushed request and a device's code last through a double click, and no further", async () => {
  const [{ recoveryCodes }, click] = [await enrol(wiki, 'ann'), DOUBLE_CLICKS["without the first one's cookies"]];
  const [url, browser, other] = [await pushedUrl(wiki), op.browser(), op.browser()];
  const [page, late] = [await (await browser.open(url)).signIn('ann'), await (await other.open(url)).signIn('ann')];
  codeOf(await click(browser, poster(page, { code: recoveryCodes[0] })));
  assertErrorPage(await click(other, poster(late, { code: recoveryCodes[1] })), 400, 'invalid_request_uri');

  const [tv, phone] = [op.rp('tv'), op.browser()];
  const device = await startDevice(tv);
  const done = await click(phone, poster(await approve(device, phone, 'ann'), { code: recoveryCodes[2] }));
  assert.match(done.words, /Your device is connected/);
  ok(await poll(tv, device));
});

for (const way of ["without the first one's cookies", 'side by side']) {
  const click = DOUBLE_CLICKS[way];
  const open = async (rp, browser) => browser.open(await pushedUrl(rp));

  test(`every page of a pushed request takes two posts ${way}`, async () => {
    const [typing, agreeing, reading] = [op.browser(), op.browser(), op.browser()];
    codeOf(await click(typing, poster(await open(wiki, typing), { username: 'dora', password: PASSWORD })));

    const consent = await (await open(op.rp('careful'), agreeing)).signIn('dora');
    codeOf(await click(agreeing, poster(consent, { decision: 'allow' })));

    const offer = await (await open(payroll, reading)).signIn(`enrols ${way}`);
    codeOf(await click(reading, poster(await offer.submit({ code: appOn(offer).next() }), { continue: '1' })));
  });

  test(`every page of a device's request takes two posts ${way}`, async () => {
    const [tv, phone] = [op.rp('tv'), op.browser()];
    const [first, second, third] = [await startDevice(tv), await startDevice(tv), await startDevice(tv)];
    const page = await (await enterCode(first, phone)).press('approve');
    assert.match((await click(phone, poster(page, { username: 'dora', password: PASSWORD }))).words, /is connected/);
    assert.match((await click(phone, poster(await enterCode(second, phone), { approve: '1' }))).words, /is connected/);
    assert.equal((await click(phone, poster(await enterCode(third, phone), { deny: '1' }))).status, 200);
    ok(await poll(tv, first));
    ok(await poll(tv, second));
  });
}

/** Ways to leave a page of `user`'s open, after they have approved a device. Each gives its post. */
const LEFT_OPEN = {
  async 'a step-up'(user, browser, question) {
    await wiki.code({}, { browser, user });
    await enrol(wiki, user);
    return poster(await (await question()).press('approve'), { code: '000000' });
  },
  async 'recovery codes'(user, browser, question) {
    const offer = await (await (await question()).press('approve')).signIn(user);
    return poster(await offer.submit({ code: appOn(offer).next() }), { continue: '1' });
  },
};

for (const [page, leaveOpen] of Object.entries(LEFT_OPEN)) {
  test(`one user's page of ${page} does not connect their device to the browser's next user`, async () => {
    const [tv, browser, next] = [op.rp('safe-tv'), op.browser(), `next after ${page}`];
    const [device, { app }] = [await startDevice(tv), await enrol(wiki, next)];
    const post = await leaveOpen(`first at ${page}`, browser, () => enterCode(device, browser));
    codeOf(await (await wiki.authorize({ prompt: 'login' }, { browser, user: next })).submit({ code: app.next() }));
    assert.ok((await post(browser)).find('button[name=approve]'), 'the next user is asked');
    assert.equal((await poll(tv, device)).json.error, 'authorization_pending');
  });
}

test('a page that has been passed takes no wrong code, and undoes no logout', async () => {
  const [{ app }, browser] = [await enrol(wiki, 'bea'), op.browser()];
  const [page, code] = [await wiki.authorize({}, { user: 'bea', browser }), app.next()];
  const tokens = ok(await wiki.redeem(codeOf(await page.submit({ code }))));
  assertAsksForFactor(await page.submit({ code: app.codeAt(30) }), /wrong/);
  await logOut(op, { browser, ...tokens });
  assert.ok((await page.submit({ code })).asksForPassword);
});

test("each post that gets the session's cookie is audited, since an earlier one may have been cut short", async () => {
  const { app } = await enrol(wiki, 'cleo');
  const signIns = () => replicas.flatMap(({ envoy }) => envoy.auditEvents).filter(({ event, subject }) => event === 'sign_in' && subject === 'cleo');
  const [browser, click] = [op.browser(), DOUBLE_CLICKS["without the first one's cookies"]];
  const page = await wiki.authorize({}, { user: 'cleo', browser });
  const { sid } = await claimsFrom(wiki, await click(browser, poster(page, { code: app.next() })));
  await until('both events', () => signIns().filter((event) => event.sid === sid).length === 2);
});

/** Enrols an app for `user`, while the pipe keeps the `nth` entry and answers it with 500. */
async function failedEnrolment(user, nth) {
  const offer = await payroll.authorize({}, { user });
  const app = appOn(offer);
  const code = app.next();
  let saves = 0;
  keeper.intercept = (input) => (input.operation === 'save' && ++saves === nth ? (keeper.answer(input), reply(500)) : undefined);
  assertErrorPage(await offer.submit({ code }), 503);
  keeper.intercept = undefined;
  return { offer, app, code };
}

for (const nth of [1, 5, 11]) {
  test(`after the pipe fails at save ${nth}, the same page or a new sign-in shows all the codes that there are`, async () => {
    const [again, anew] = [`again-${nth}`, `anew-${nth}`];
    const { offer, code } = await failedEnrolment(again, nth);
    await assertOnlyCodes(again, recoveryCodesOn(await offer.submit({ code })));

    const { app } = await failedEnrolment(anew, nth);
    const asked = assertAsksForFactor(await payroll.authorize({}, { user: anew }));
    await assertOnlyCodes(anew, recoveryCodesOn(await asked.submit({ code: app.next() })));
  });
}
