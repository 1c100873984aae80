// Single sign-on, and which authenticators an application is offered.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { checkPassword, PASSWORD } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const password = (id, settings) => ({ id, type: 'password', pipe_id: id, ...settings });

const { op, ops, pipes } = await useSharedStack({
  pipes: { staff: checkPassword, partners: checkPassword, profile: () => ({}), roles: () => ({}) },
  config: {
    rps: [
      app('wiki'),
      app('mail', { pipe_id: 'profile', authorization: { pipe_id: 'roles' } }),
      app('bank', { ttl: { session: 1 } }),
      app('aliased', { id_token_claims: { sub: 'alias-${subject}' } }),
    ],
  },
  issuers: {
    brief: { ttl: { session: 1 }, rps: [app('wiki')] },
    tagged: {
      authenticators: [
        password('staff', { label: 'Staff account', app_tag: 'internal', acr: 'urn:high', amr: ['pwd', 'otp'] }),
        password('partners', {
          label: 'Partner account',
          app_tag: ['external', 'shop'],
          acr: 'urn:low',
          subject_prefix: 'p:',
        }),
      ],
      rps: [
        app('payroll', { app_tag: 'internal' }),
        app('shop', { app_tag: ['shop', 'eu'] }),
        app('portal', { app_tag: ['internal', 'external'] }),
      ],
    },
  },
});
const [wiki, mail] = [op.rp('wiki'), op.rp('mail')];

const claimsAt = async (rp, page) => decodeJwt(ok(await rp.redeem(codeOf(page))).id_token);

async function signedIn(rp, user) {
  const browser = rp.op.browser();
  const { id_token } = await rp.signIn({}, { browser, user });
  return { browser, id_token, claims: decodeJwt(id_token) };
}

describe('a session', () => {
  test('signs the user in to a second application with no page', async () => {
    const { browser, claims } = await signedIn(wiki);
    assert.ok(claims.sid);
    const { sub, sid, auth_time } = claims;
    assertHas(await claimsAt(mail, await mail.start({}, { browser })), { aud: 'mail', sub, sid, auth_time });
  });

  test('runs pipe_id and then the authorization pipe at every authorization', async () => {
    const browser = op.browser();
    const called = async (parameters) =>
      (await pipes.during(() => mail.code(parameters, { browser }))).map(({ pipe }) => pipe);
    assert.deepEqual(await called(), ['passwords', 'profile', 'roles']);
    assert.deepEqual(await called(), ['profile', 'roles']);
    assert.deepEqual(await called({ prompt: 'none' }), ['profile', 'roles']);
  });

  test('belongs to one browser, and its sid is no cookie', async () => {
    const [{ browser, claims }, second] = [await signedIn(wiki), await signedIn(wiki)];
    assert.notEqual(claims.sid, second.claims.sid);
    const cookie = browser.jar
      .getCookiesSync(op.url('authorize'))
      .map(({ key }) => `${key}=${claims.sid}`)
      .join('; ');
    assertCallbackError(
      await wiki.start({ prompt: 'none' }, { browser: op.browser({ headers: { cookie } }) }),
      'login_required',
    );
  });

  test('is replaced when someone else signs in, and its old cookie is then worthless', async () => {
    const { browser, claims } = await signedIn(wiki);
    const stale = op.browser({ headers: { cookie: browser.jar.getCookieStringSync(op.url('authorize')) } });
    await wiki.code({ prompt: 'login' }, { browser, user: 'bob' });

    const next = await claimsAt(mail, await mail.start({}, { browser }));
    assert.ok(next.sub === 'bob' && next.sid !== claims.sid);
    assertCallbackError(await wiki.start({ prompt: 'none' }, { browser: stale }), 'login_required');
  });

  test("keeps other applications' tokens when its user signs in again", async () => {
    const browser = op.browser();
    const { access_token } = await mail.signIn({}, { browser });
    await wiki.code({ prompt: 'login' }, { browser });
    ok(await op.userinfo(access_token));
  });

  for (const parameters of [{ prompt: 'select_account' }, { prompt: 'login consent' }, { max_age: 0 }]) {
    test(`is not enough for ${new URLSearchParams(parameters)}`, async () => {
      codeOf(await (await wiki.start(parameters, await signedIn(wiki))).signIn());
    });
  }

  test('counts only while it is younger than ttl.session and max_age', async () => {
    const brief = ops.brief.rp('wiki');
    const [long, short] = [await signedIn(wiki), { browser: ops.brief.browser() }];
    await brief.authorize({}, short);
    await untilAfter(now() + 1);
    assertCallbackError(await brief.start({ prompt: 'none' }, short), 'login_required');
    assertCallbackError(await op.rp('bank').start({ prompt: 'none' }, long), 'login_required');
    assertCallbackError(await wiki.start({ prompt: 'none', max_age: 1 }, long), 'login_required');
    codeOf(await wiki.start({ prompt: 'none' }, long));
  });
});

describe('id_token_hint', () => {
  test("of another user than the session's asks for a sign-in", async () => {
    const [alice, bob] = [await signedIn(wiki), await signedIn(wiki, 'bob')];
    const id_token_hint = bob.id_token;
    assertCallbackError(await wiki.start({ id_token_hint, prompt: 'none' }, alice), 'login_required');
    const page = await wiki.start({ id_token_hint }, alice);
    assert.equal((await claimsAt(wiki, await page.signIn('bob'))).sub, 'bob');
  });

  test('is login_required when someone else then signs in', async () => {
    const id_token_hint = (await signedIn(wiki, 'bob')).id_token;
    assertCallbackError(await wiki.authorize({ id_token_hint }, { user: 'alice' }), 'login_required');
  });

  test('stands for no session', async () => {
    const id_token_hint = (await signedIn(wiki)).id_token;
    assertCallbackError(await wiki.start({ id_token_hint, prompt: 'none' }), 'login_required');
  });

  test('is compared with the mapped sub', async () => {
    const aliased = op.rp('aliased');
    const [alice, bob] = [await signedIn(aliased), await signedIn(aliased, 'bob')];
    codeOf(await aliased.start({ id_token_hint: alice.id_token, prompt: 'none' }, alice));
    assertCallbackError(await aliased.start({ id_token_hint: bob.id_token, prompt: 'none' }, alice), 'login_required');
  });
});

describe('app_tag and acr_values', () => {
  const [payroll, shop, portal] = ['payroll', 'shop', 'portal'].map((id) => ops.tagged.rp(id));
  const choices = (page) => page.dom.querySelectorAll('button[name=authenticator]').map((button) => button.text.trim());

  test('one authenticator on offer needs no choice, and gives its acr and amr', async () => {
    assertHas((await signedIn(payroll)).claims, { sub: 'alice', acr: 'urn:high', amr: ['pwd', 'otp'] });
    assertHas((await signedIn(shop)).claims, { sub: 'p:alice', acr: 'urn:low' });
  });

  test('among several, the user chooses by label', async () => {
    const chooser = await portal.start();
    assert.deepEqual(choices(chooser), ['Staff account', 'Partner account']);
    const page = await chooser.press('authenticator', 'partners');
    assert.deepEqual(
      (await pipes.during(() => page.signIn())).map(({ pipe }) => pipe),
      ['partners'],
    );
  });

  test('acr_values narrows the offer if any authenticator matches', async () => {
    assert.equal((await claimsAt(portal, await portal.authorize({ acr_values: 'urn:none urn:low' }))).acr, 'urn:low');
    assert.equal(choices(await portal.start({ acr_values: 'urn:none' })).length, 2);
  });

  test('a session counts only where its authenticator is on offer', async () => {
    const partner = await signedIn(shop);
    codeOf(await portal.start({}, partner));
    assertCallbackError(await payroll.start({ prompt: 'none' }, partner), 'login_required');
    assert.ok((await payroll.start({}, partner)).asksForPassword);
    assert.ok((await portal.start({ acr_values: 'urn:high' }, partner)).asksForPassword);
  });

  test('an authenticator that is not on offer cannot be asked for', async () => {
    const browser = ops.tagged.browser();
    const { action, fields } = (await payroll.start({}, { browser })).form('password');
    const form = {
      ...fields,
      authenticator: 'partners',
      password_for: 'partners',
      username: 'alice',
      password: PASSWORD,
    };
    const calls = await pipes.during(() => browser.open(action, { form }));
    assert.deepEqual(
      calls.filter(({ pipe }) => pipe === 'partners'),
      [],
    );
  });

  test("one authenticator cannot yield a subject with another's prefix", async () => {
    assertErrorPage(await payroll.authorize({}, { user: 'p:alice' }), 403, 'access_denied');
  });
});
