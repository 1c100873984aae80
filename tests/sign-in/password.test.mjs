// The password authenticator's page, and how a failed sign-in is delivered.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { certificateAuthority, listenerTls } from '../support/certificates.mjs';
import { assertCallbackError, assertErrorPage, assertHas, codeOf } from '../support/expect.mjs';
import { PASSWORD, refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const ca = certificateAuthority();
const { op, pipes } = await useSharedStack({
  tls: listenerTls({ server: ca.issueForLoopback() }),
  ca: ca.cert,
  pipes: { profile: () => ({}) },
  config: {
    authenticators: [{ id: 'password', type: 'password', pipe_id: 'passwords', max_attempts: 3 }],
    rps: [
      app('wiki', { client_name: 'Team <b>Wiki</b>', pipe_id: 'profile' }),
      app('told', { pipe_id: 'profile', redirect_on_error: true }),
    ],
  },
});
const wiki = op.rp('wiki');

describe('the page', () => {
  test('names the application, and suits password managers', async () => {
    const page = await wiki.start();
    assert.equal(page.status, 200);
    assert.ok(page.words.includes('Team <b>Wiki</b>'));
    assertHas(page.find('[name=username]').attributes, { autocomplete: 'username' });
    assertHas(page.find('[name=password]').attributes, { type: 'password', autocomplete: 'current-password' });
    assert.equal(page.form('password').method, 'POST');
    assert.notEqual(page.find('form button').getAttribute('name'), 'cancel', 'Enter presses the first button');
  });

  for (const [what, parameters] of [
    ['sign-in', {}],
    ['error', { client_id: '<img src=//evil.example>' }],
  ]) {
    test(`for ${what} loads nothing from outside, and cannot be framed or cached`, async () => {
      const page = await wiki.start(parameters);
      const policy = page.headers['content-security-policy'];
      for (const directive of ["default-src 'none'", "frame-ancestors 'none'"])
        assert.ok(policy.includes(directive), policy);
      assert.doesNotMatch(policy, /unsafe-/);
      assertHas(page.headers, { 'cache-control': 'no-store', 'x-content-type-options': 'nosniff' });
      assert.equal(page.find('[src*="//"], link[href*="//"]'), undefined);
    });
  }

  test('has login_hint as the user name, escaped', async () => {
    const login_hint = '"><script>x</script>@example.com';
    assert.equal((await wiki.start({ login_hint })).form('password').fields.username, login_hint);
  });

  test('sets only cookies that are Secure, HttpOnly and for this host', async () => {
    const browser = op.browser();
    await wiki.code({}, { browser });
    const cookies = browser.history.flatMap(({ headers }) => headers['set-cookie'] ?? []);
    assert.notEqual(cookies.length, 0);
    for (const cookie of cookies) {
      for (const attribute of [/; Secure/, /; HttpOnly/, /; SameSite=/]) assert.match(cookie, attribute);
      assert.doesNotMatch(cookie, /Domain=/i);
    }
  });
});

describe('passwords', () => {
  test('reach the pipe as typed, beside a trimmed name, and the pipe names the subject', async () => {
    const typed = { username: 'Åsa@Example.com ', password: ' p+q&r=%41 😀 ' };
    const page = await pipes.answering('passwords', { subject: 'u-17' }, async () =>
      (await wiki.start()).submit(typed),
    );
    assertHas(pipes.lastCall('passwords').input, { ...typed, username: 'Åsa@Example.com' });
    assert.equal(decodeJwt((await wiki.redeem(codeOf(page))).json.id_token).sub, 'u-17');
  });

  test("a wrong one shows the page again, without the password or the pipe's message", async () => {
    const first = await wiki.start();
    const again = await pipes.answering('passwords', refuse('locked by HR'), () => first.signIn('bob', 'hunter2'));
    assert.ok(again.status === 200 && again.find('[role=alert]').text.trim());
    assert.doesNotMatch(again.text, /locked by HR|hunter2/);
    assert.equal(again.form('password').fields.username, 'bob');
    codeOf(await again.signIn('bob'));
  });

  test('an empty one never reaches the pipe, where a directory might take it for an anonymous bind', async () => {
    const page = await wiki.start();
    assert.deepEqual(await pipes.during(async () => assert.ok((await page.signIn('alice', '')).asksForPassword)), []);
  });

  for (const result of [{}, { subject: '' }, { subject: null }, { subject: { id: 1 } }]) {
    test(`the reply ${JSON.stringify(result)} signs no one in`, async () => {
      assert.equal((await pipes.answering('passwords', result, () => wiki.authorize())).status, 503);
    });
  }
});

describe('the form', () => {
  const credentials = { username: 'alice', password: PASSWORD };
  const altered = (fields) => Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, `A${value}`]));

  for (const [what, forge] of Object.entries({
    'a browser with no cookies': (fields) => [op.browser(), fields],
    'another browser': async (fields) => {
      const victim = op.browser();
      await wiki.start({}, { browser: victim });
      return [victim, fields];
    },
    'its own browser, without the hidden fields': (_, browser) => [browser, {}],
    'its own browser, with altered hidden fields': (fields, browser) => [browser, altered(fields)],
    'a sibling site, which could have planted the cookie': (fields, browser) => [
      browser,
      fields,
      { 'sec-fetch-site': 'same-site' },
    ],
  })) {
    test(`is refused from ${what}, before the pipe is asked`, async () => {
      const browser = op.browser();
      const { action, fields } = (await wiki.start({}, { browser })).form('password');
      const [sender, hidden, headers] = await forge(fields, browser);
      const submit = async () =>
        assertErrorPage(await sender.open(action, { form: { ...hidden, ...credentials }, headers }), 400);
      assert.deepEqual(await pipes.during(submit), []);
    });
  }

  test('works in two tabs at once', async () => {
    const browser = op.browser();
    const tabs = [await wiki.start({ state: 'one' }, { browser }), await wiki.start({ state: 'two' }, { browser })];
    assert.equal((await tabs[0].signIn()).callback.state, 'one');
    assert.equal((await tabs[1].signIn()).callback.state, 'two');
  });

  test('signs no one in by GET', async () => {
    const browser = op.browser();
    const { action, fields } = (await wiki.start({}, { browser })).form('password');
    const url = `${action}?${new URLSearchParams({ ...fields, ...credentials })}`;
    assert.deepEqual(await pipes.during(() => browser.open(url)), []);
  });
});

describe('redirect_on_error', () => {
  const guessThrice = async (page) => {
    const user = crypto.randomUUID();
    for (let attempt = 0; attempt < 3; attempt++) page = await page.signIn(user, 'wrong');
    return page;
  };
  const whileProfile = (result) => (page) => pipes.answering('profile', result, () => page.signIn());

  for (const [what, fail, status, error] of [
    ['cancelling', (page) => page.press('cancel'), 403, 'access_denied'],
    ['using up the attempts', guessThrice, 403, 'access_denied'],
    ['a refusal by pipe_id', whileProfile(refuse('private reason')), 403, 'access_denied'],
    ['an outage of pipe_id', whileProfile(reply(500, 'private reason')), 503, 'temporarily_unavailable'],
  ]) {
    test(`false: ${what} shows a page with ${error}`, async () => {
      const page = await fail(await wiki.start());
      assertErrorPage(page, status, error);
      assert.doesNotMatch(page.text, /private reason/);
    });

    for (const response_mode of ['query', 'form_post']) {
      test(`true: ${what} sends ${error} by ${response_mode}`, async () => {
        const page = await fail(await op.rp('told').start({ state: 'kept', response_mode }));
        assert.doesNotMatch(assertCallbackError(page, error), /private reason/);
        assertHas(page.callback, { state: 'kept', iss: op.issuer });
        assert.equal(page.status, response_mode === 'query' ? 303 : 200);
      });
    }
  }

  test('false: prompt=none still shows no page', async () => {
    const browser = op.browser();
    await wiki.code({}, { browser });
    const page = await pipes.answering('profile', reply(500), () => wiki.start({ prompt: 'none' }, { browser }));
    assertCallbackError(page, 'temporarily_unavailable');
  });
});
