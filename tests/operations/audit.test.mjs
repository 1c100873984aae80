import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertHas, codeOf, ok } from '../support/expect.mjs';
import { useSharedStack } from '../support/fleet.mjs';
import { makeSecret } from '../support/keys.mjs';
import { PASSWORD, refuse, reply } from '../support/pipes.mjs';
import { freePort } from '../support/ports.mjs';
import { logOut, machine, signIn, wikiApp } from '../support/steps.mjs';

const portWithoutIds = await freePort();
const { op, envoy, pipes } = await useSharedStack({
  manager: { use_remote_address: true, always_set_request_id_in_response: true },
  listeners: [{ port: portWithoutIds, manager: { generate_request_id: false } }],
  pipes: { roles: () => ({}) },
  config: {
    rps: [wikiApp({ app_tag: 'staff', authorization: { pipe_id: 'roles' } }), machine('job', { scopes: 'backup' })],
  },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];
const WIKI = { client_id: 'wiki', app_tag: ['staff'] };

const setLevel = (level) => envoy.admin(`/logging?wasm=${level}`, { method: 'POST' });
const sidOf = async ({ id_token }) => (await op.verify(id_token)).claims.sid;

/** The events under the id that Envoy gave the request, without the members that all have. */
function eventsOf(response) {
  const events = envoy.auditEvents.filter(({ request_id }) => request_id === response.headers['x-request-id']);
  return events.map(({ issuer, remote_address, request_id, ...details }) => {
    assert.deepEqual([issuer, remote_address], [op.issuer, '127.0.0.1']);
    return details;
  });
}

function onlyEventOf(response) {
  const events = eventsOf(response);
  assert.equal(events.length, 1, JSON.stringify(events));
  return events[0];
}

describe('one event for each', () => {
  test('sign-in, authorization and token, tied together by sid', async () => {
    const page = await wiki.authorize({ scope: 'openid email' });
    const response = await wiki.redeem(codeOf(page));
    const user = { ...WIKI, subject: 'alice', sid: await sidOf(ok(response)) };

    assert.deepEqual(eventsOf(page), [
      { event: 'sign_in', ...user, authenticator: 'password' },
      { event: 'authorization', ...user, authenticator: 'password', scope: 'openid email' },
    ]);
    assert.deepEqual(onlyEventOf(response), {
      event: 'token',
      ...user,
      grant_type: 'authorization_code',
      scope: 'openid email',
    });
  });

  test('single sign-on, which is an authorization but no sign-in', async () => {
    assertHas(onlyEventOf(await wiki.start({}, await signIn(wiki, 'bob'))), { event: 'authorization', subject: 'bob' });
  });

  test('refresh and machine token', async () => {
    const refreshed = await wiki.refresh((await signIn(wiki)).refresh_token);
    assertHas(onlyEventOf(refreshed), { event: 'token', grant_type: 'refresh_token', subject: 'alice' });
    const expected = { event: 'token', client_id: 'job', grant_type: 'client_credentials', scope: 'backup' };
    assert.deepEqual(onlyEventOf(await job.clientCredentials()), expected);
  });

  test('revocation, and none for a token that was not live', async () => {
    const user = await signIn(wiki);
    for (const token of [user.access_token, user.refresh_token]) {
      assertHas(onlyEventOf(await wiki.revoke(token)), {
        event: 'revocation',
        ...WIKI,
        subject: 'alice',
        sid: await sidOf(user),
      });
      assert.deepEqual(eventsOf(await wiki.revoke(token)), []);
    }
  });

  test('logout', async () => {
    const user = await signIn(wiki);
    assertHas(onlyEventOf(await logOut(op, user)), {
      event: 'logout',
      ...WIKI,
      subject: 'alice',
      sid: await sidOf(user),
    });
  });
});

describe('a denial says why', () => {
  test('for a wrong password, without the user name, which may be a mistyped password', async () => {
    const event = onlyEventOf(await (await wiki.start()).signIn('hunter2', 'wrong'));
    const reason = 'pipe passwords refused: wrong password';
    assert.deepEqual(event, { event: 'denial', ...WIKI, authenticator: 'password', error: 'access_denied', reason });
  });

  test('for a user whom authorization turns away', async () => {
    const user = await signIn(wiki);
    const page = await pipes.answering('roles', refuse('no licence'), () => wiki.start({}, user));
    assertHas(onlyEventOf(page), {
      event: 'denial',
      subject: 'alice',
      error: 'access_denied',
      reason: 'pipe roles refused: no licence',
    });
  });

  test('for a cancelled sign-in', async () => {
    assertHas(onlyEventOf(await (await wiki.start()).press('cancel')), {
      event: 'denial',
      ...WIKI,
      error: 'access_denied',
    });
  });

  test('for a reused code, after the revocation that it causes', async () => {
    const [revocation, denial, ...more] = eventsOf(await wiki.redeem((await signIn(wiki)).code));
    assertHas(revocation, { event: 'revocation', subject: 'alice' });
    assertHas(denial, { event: 'denial', error: 'invalid_grant', grant_type: 'authorization_code' });
    assert.match(denial.reason, /used before/);
    assert.deepEqual(more, []);
  });

  for (const endpoint of ['token', 'introspect', 'revoke', 'par', 'device_authorization']) {
    test(`for a wrong client secret at /${endpoint}`, async () => {
      const response = await op
        .rp('job', { client_secret: 'wrong' })
        .post(endpoint, { grant_type: 'client_credentials', token: 'any' });
      assertHas(onlyEventOf(response), { event: 'denial', client_id: 'job', error: 'invalid_client' });
    });
  }

  test('on one line, whatever the pipe’s message holds', async () => {
    const message = 'no\r\n audit {"event":"sign_in","subject":"forged"}\n';
    const page = await pipes.answering('passwords', refuse(message), () => wiki.authorize());
    assert.equal(onlyEventOf(page).reason, `pipe passwords refused: ${message}`);
    assert.ok(!envoy.auditEvents.some(({ subject }) => subject === 'forged'));
  });
});

describe('the request id', () => {
  const failing = (rp) => pipes.answering('roles', reply(500), () => rp.authorize());

  function assertTraceable(page, id) {
    assert.ok(page.words.includes(id), `${page}`);
    assert.match(envoy.log, new RegExp(`request ${id}: .*pipe roles failed: status 500`));
    assertHas(envoy.auditEvents.at(-1), { request_id: id, error: 'temporarily_unavailable' });
  }

  test('on an error page leads to the log line, the audit event and the pipe’s call', async () => {
    const page = await failing(wiki);
    assertTraceable(page, page.headers['x-request-id']);
    assert.equal(pipes.lastCall('roles').headers['x-request-id'], page.headers['x-request-id']);
  });

  for (const [name, id] of [
    ['makes none', undefined],
    ['passes on one that is unfit for a log', 'a b\tc'],
  ]) {
    test(`is the provider’s own where Envoy ${name}`, async () => {
      const page = await failing(op.via({ port: portWithoutIds, headers: { 'x-request-id': id } }).rp('wiki'));
      const own = pipes.lastCall('roles').headers['x-request-id'];
      assert.match(own, /^[\w-]{22}$/);
      assertTraceable(page, own);
    });
  }
});

test('the log holds no secret, password, code, token or cookie, even at the filter’s debug level', async () => {
  await setLevel('debug');
  const [user, wrong] = [await signIn(wiki), makeSecret()];
  const cookies = user.browser.jar.serializeSync().cookies.map(({ value }) => value);
  await (await wiki.start()).signIn(wrong, wrong);
  await op.rp('wiki', { client_secret: wrong }).refresh(user.refresh_token);
  await wiki.refresh(user.access_token);
  await wiki.redeem(user.code, { code_verifier: wrong });
  await op.userinfo(user.id_token);
  await logOut(op, user);

  const { log } = envoy;
  assert.match(log, /\[debug\]\[wasm\].*invalid_grant/);
  const configured = [wiki.secret, ...op.config.sealing_secrets, op.config.keys[0].private_key.split('\n')[2]];
  const issued = [user.code, user.access_token, user.refresh_token, user.id_token, ...cookies];
  for (const secret of [PASSWORD, wrong, ...configured, ...issued]) assert.ok(!log.includes(secret), secret);
});

test('events stop and start with the level of Envoy’s wasm logger', async () => {
  await setLevel('warning');
  assert.deepEqual(eventsOf(await job.clientCredentials()), []);
  await setLevel('info');
  assertHas(onlyEventOf(await job.clientCredentials()), { event: 'token' });
});
