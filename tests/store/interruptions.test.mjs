// A request can stop at any callout: etcd fails there, its answer is lost, or the client hangs up.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';

import { assertError, codeOf, ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useEtcd, useSharedStack } from '../support/fleet.mjs';
import { repeat, together } from '../support/load.mjs';
import { checkPassword, PASSWORD } from '../support/pipes.mjs';
import { app } from '../support/stack.mjs';
import { assertSignedIn, assertSignedOut, logOut, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';
import { startRelay } from '../support/relay.mjs';

const relay = await startRelay(await useEtcd());
after(relay.stop);

const { op, pipes, envoy } = await useSharedStack({
  clusters: { etcd: relay.port },
  pipes: { profile: () => ({}), roles: () => ({}), persist: () => ({}), userinfo: () => ({}), jobs: () => ({}) },
  config: {
    store: PATIENT_ETCD,
    refresh_reuse_grace: '2m',
    rps: [
      wikiApp(),
      app('piped', {
        pipe_id: 'profile',
        authorization: { pipe_id: 'roles' },
        refresh_token_persist_pipe_id: 'persist',
        use_jwt_access_tokens: true,
        userinfo_pipe_id: 'userinfo',
        client_credentials_pipe_id: 'jobs',
      }),
    ],
  },
});
const wiki = op.rp('wiki');

/** Each prepares a request that takes options of `send`, and a check that it has done its work. */
const OPERATIONS = {
  async 'a sign-in'() {
    const form = await wiki.start();
    return {
      request: (options) => form.submit({ username: 'alice', password: PASSWORD }, options),
      verify: async (page) => ok(await wiki.redeem(codeOf(page))),
    };
  },
  async 'a redemption'() {
    const code = await wiki.code();
    return {
      request: (options) => wiki.redeem(code, {}, options),
      verify: async (response) => ok(await op.userinfo(ok(response).access_token)),
    };
  },
  async 'a refresh'() {
    const { refresh_token } = await signIn(wiki);
    return {
      request: (options) => wiki.refresh(refresh_token, {}, options),
      verify: async (response) => ok(await wiki.refresh(ok(response).refresh_token)),
    };
  },
  async 'a revocation'() {
    const { refresh_token } = await signIn(wiki);
    return {
      request: (options) => wiki.revoke(refresh_token, {}, options),
      async verify(response) {
        ok(response);
        assertError(await wiki.refresh(refresh_token), 400, 'invalid_grant');
      },
    };
  },
  async 'a logout'() {
    const user = await signIn(wiki);
    const stolen = { jar: user.browser.jar.cloneSync() };
    return {
      request: () => logOut(op, user),
      async verify(page) {
        ok(page);
        await assertSignedOut(wiki, { ...user, browser: stolen });
      },
    };
  },
};

/** Has `attempt(at)` break the first call to etcd, then the second, until it is past the last. */
async function atEveryCall(attempt) {
  let at = 1;
  while ((await attempt(at)) >= at) at++;
  assert.ok(at > 1, 'etcd was never called');
}

for (const [name, prepare] of Object.entries(OPERATIONS)) {
  describe(name, () => {
    test('succeeds if etcd did its part but any one answer is lost', () =>
      atEveryCall(async (at) => {
        const { request, verify } = await prepare();
        const loseAnswer = (forward, number) => forward().then((answer) => number !== at && answer);
        const { result, calls } = await relay.during(loseAnswer, request);
        await verify(result);
        return calls;
      }));

    test('can be repeated after a 503, whichever call etcd went away at', () =>
      atEveryCall(async (at) => {
        const { request, verify } = await prepare();
        const { result, calls } = await relay.during((forward, number) => number < at && forward(), request);
        await verify(result.status === 503 ? await request() : result);
        return calls;
      }));
  });
}

test('requests at the same time lose nothing when the clients of others hang up', async () => {
  const { access_token } = await signIn(wiki);
  const leaving = new AbortController();
  const slowly = (forward) => sleep(5).then(forward);
  const request = (index) => op.userinfo(access_token, index % 2 ? { signal: leaving.signal } : {});
  const stay = async (index) => {
    const answer = await request(index).catch((error) => assert.ok(index % 2, error));
    if (index > 300) leaving.abort();
    if (answer) assert.equal(ok(answer).sub, 'alice');
  };
  await relay.during(slowly, () => repeat(400, stay, { lanes: 50 }));
  assert.ok(leaving.signal.aborted);
});

describe('a client that hangs up mid-callout', () => {
  const activeRequests = async () => (await envoy.stats('downstream_rq_active'))['http.ingress.downstream_rq_active'];

  /** Aborts, and returns once Envoy has dropped the request, so that the callout's answer finds nobody. */
  async function hangUp(controller) {
    controller.abort();
    await until('Envoy to drop the requests', async () => (await activeRequests()) === 0);
  }

  for (const name of ['a sign-in', 'a refresh', 'a revocation']) {
    test(`at any call to etcd in ${name} can try again`, () =>
      atEveryCall(async (at) => {
        const { request, verify } = await OPERATIONS[name]();
        const controller = new AbortController();
        let answered;
        const { calls } = await relay.during(
          (forward, number) => (number === at ? (answered = hangUp(controller).then(forward)) : forward()),
          () => request({ signal: controller.signal }).catch(() => answered),
        );
        await verify(await request());
        return calls;
      }));
  }

  /** Each prepares a request that reaches the pipe of its name. `rp` is the client that will hang up. */
  const piped = op.rp('piped');
  const REQUESTS = {
    passwords: (rp, user) => rp.authorize({}, { user }),
    profile: (rp, user) => rp.authorize({}, { user }),
    roles: (rp, user) => rp.authorize({}, { user }),
    persist: async (rp, user) => rp.redeem(await piped.code({}, { user })),
    userinfo: async (rp, user) => rp.op.userinfo((await piped.signIn({}, { user })).access_token),
    jobs: (rp) => rp.clientCredentials(),
  };

  for (const [pipe, request] of Object.entries(REQUESTS)) {
    test(`on the ${pipe} pipe harms no one, 40 times`, async () => {
      await repeat(2, async (round) => {
        const controller = new AbortController();
        const impatient = op.via(() => ({ signal: AbortSignal.any([controller.signal]) })).rp('piped');
        const answer = Promise.withResolvers();
        const earlier = pipes.callsTo(pipe).length;

        await pipes.answering(pipe, answer.promise, async () => {
          const aborted = together(20, (index) =>
            assert.rejects(request(impatient, `${pipe}-${round}-${index}`), /abort/i),
          );
          await until('the callouts', () => pipes.callsTo(pipe).length === earlier + 20);
          await hangUp(controller);
          await aborted;
          answer.resolve(
            round === 0 ? checkPassword({ username: 'gone', password: PASSWORD }) : (response) => response.destroy(),
          );
        });
      });
      await assertSignedIn(piped, await signIn(piped));
    });
  }
});
