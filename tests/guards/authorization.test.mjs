// A guard's application is an ordinary one, whose pipes are asked again each `ttl.access_token`.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { assertError, assertErrorPage, assertHas } from '../support/expect.mjs';
import { together } from '../support/load.mjs';
import { hang, refuse, reply } from '../support/pipes.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';
import { until } from '../support/wait.mjs';
import { arrived, stopped, visitors } from './visitors.mjs';

const AUTHORIZATION = {
  pipe_id: 'roles',
  fail_location: 'https://help.example/no-access',
  failed_redirect: [{ pattern: '.*licence.*', target: 'https://help.example/buy' }],
};
const guard = (id) => ({ hosts: `${id}.test`, client_id: id, headers: { 'x-role': '${claims.role}' } });
const PASSWORD = { id: 'password', type: 'password', pipe_id: 'passwords' };

const { op, echo, pipes, reconfigure } = await useSharedStack({
  pipes: { profile: () => ({}), roles: () => ({ role: 'reader' }) },
  config: {
    access_token_claims: { role: '${exports.role}' },
    rps: [
      { client_id: 'wiki', app_tag: 'staff', pipe_id: 'profile', authorization: AUTHORIZATION, ttl: { access_token: '2500ms' } },
      { client_id: 'brief', ttl: { session: '2500ms' } },
      { client_id: 'calm', app_tag: 'staff', authorization: AUTHORIZATION },
    ],
    guards: ['wiki', 'brief', 'calm'].map(guard),
  },
});
const { at, newBrowser } = visitors(op);
const WIKI = at('wiki.test');

/** A browser whose authorization has just run out. */
async function due() {
  const browser = newBrowser();
  arrived(await browser.enter(WIKI));
  await sleep(2550);
  return browser;
}

describe('at sign-in', () => {
  test('the pipes get the tags, and their claims reach the upstream', async () => {
    assertHas(arrived(await newBrowser().enter(WIKI)).headers, { 'x-role': 'reader' });
    assertHas(pipes.lastCall('roles').input, { client_id: 'wiki', app_tag: ['staff'], subject: 'alice' });
  });

  test('a refusal goes where the application says', async () => {
    const page = await pipes.answering('roles', refuse('no licence'), () => newBrowser().enter(WIKI));
    assert.equal(page.location, 'https://help.example/buy');
  });

  test('and until it is due again, no pipe is called', async () => {
    const browser = newBrowser();
    await browser.enter(at('calm.test'));
    assert.deepEqual(await pipes.during(() => together(10, async () => arrived(await browser.fetch(at('calm.test'))))), []);
  });
});

describe('when authorization is due again', () => {
  test('the claims are renewed, with no redirect', async () => {
    const browser = await due();
    const response = await pipes.answering('roles', { role: 'editor' }, () => browser.fetch(WIKI, { form: { a: 1 } }));
    assert.equal(arrived(response).body, 'a=1');
    assertHas(response.json.headers, { 'x-role': 'editor' });
    assertHas(pipes.lastCall('roles').input, { client_id: 'wiki', subject: 'alice', email: 'alice@example.com', 'headers.cookie': undefined });
  });

  test('fifty parallel requests all pass, and each worker asks the pipe at most once', async () => {
    const browser = await due();
    const slow = (response) => setTimeout(() => response.end('{"role": "slow"}'), 400);
    const calls = await pipes.during(async () => {
      const responses = await pipes.answering('roles', slow, () => together(50, () => browser.fetch(WIKI)));
      assert.deepEqual(new Set(responses.map((response) => arrived(response).headers['x-role'])), new Set(['slow']));
    });
    assert.ok([1, 2].includes(calls.filter(({ pipe }) => pipe === 'roles').length));
  });

  test("uploads beyond Envoy's buffer wait for the pipe, and then arrive whole", async () => {
    const [browser, body] = [await due(), 'x'.repeat(5_000_000)];
    const before = echo.requests.length;
    const early = sleep(600).then(() => echo.requests.length - before);
    const slow = (response) => early.then(() => response.end());
    const responses = await pipes.answering('roles', slow, () => together(4, () => browser.fetch(WIKI, { body })));
    assert.equal(await early, 0);
    for (const response of responses) assert.equal(arrived(response).body.length, body.length);
  });

  test('none of fifty parallel requests passes if the pipe refuses', async () => {
    const browser = await due();
    const slow = (response) => setTimeout(() => refuse('gone')(response), 400);
    const responses = await pipes.answering('roles', slow, () => together(50, () => browser.fetch(WIKI)));
    // One that comes after the refusal finds no grant.
    assert.deepEqual(responses.filter(({ status }) => ![401, 403].includes(status)), []);
    assert.ok(responses.some(({ status }) => status === 403));
  });

  test('if the request that asks hangs up, one that waited takes over', async () => {
    const browser = await due();
    const leaving = new AbortController();
    const before = pipes.callsTo('roles').length;
    await pipes.answering('roles', hang, async () => {
      // Enough of them to hold the work on both workers.
      together(12, () => browser.fetch(WIKI, { signal: leaving.signal }).catch(() => {}));
      await until('the pipe to be asked', () => pipes.callsTo('roles').length > before);
      await sleep(200);
    });
    const waiting = together(8, () => browser.fetch(WIKI));
    await sleep(300);
    leaving.abort();
    (await waiting).forEach(arrived);
  });

  test('a refusal locks the user out, and a navigation goes where the application says', async () => {
    const [page, script, unknown] = await together(3, due);
    await pipes.answering('roles', refuse('no licence'), async () => {
      assert.equal((await page.request(WIKI)).location, 'https://help.example/buy');
      assertError(await script.fetch(WIKI), 403, 'access_denied');
    });
    stopped(await script.fetch(WIKI), 401);
    assertErrorPage(await pipes.answering('profile', refuse('disabled'), () => unknown.request(WIKI)), 403);
  });

  test('an outage is 503, and the user stays signed in', async () => {
    const browser = await due();
    await pipes.answering('roles', reply(500), async () => {
      for (const response of await together(10, () => browser.fetch(WIKI))) assertError(response, 503, 'temporarily_unavailable');
      assertErrorPage(await browser.request(WIKI), 503);
    });
    arrived(await browser.fetch(WIKI));
  });
});

test("access ends with the application's ttl.session", async () => {
  const browser = newBrowser();
  arrived(await browser.enter(at('brief.test')));
  await sleep(2550);
  stopped(await browser.fetch(at('brief.test')), 401);
  assert.ok((await browser.visit(at('brief.test'))).asksForPassword);
});

test('access ends when the authenticator is no longer offered, and returns with it', async () => {
  const browser = newBrowser();
  await browser.enter(at('calm.test'));
  await reconfigure({ authenticators: [{ ...PASSWORD, id: 'another' }] });
  stopped(await browser.fetch(at('calm.test')), 401);
  await reconfigure({});
  arrived(await browser.fetch(at('calm.test')));
});
