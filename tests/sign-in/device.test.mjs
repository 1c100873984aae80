// The device grant (RFC 8628), as the device and as its user see it.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import * as client from 'openid-client';

import { enterPassword, startChromium } from '../support/chromium.mjs';
import { assertError, assertErrorPage, assertHas, ok } from '../support/expect.mjs';
import { approve, approvedDevice, DEVICE_GRANT, enterCode, poll, startDevice } from '../support/flows.mjs';
import { connect } from '../support/library.mjs';
import { PASSWORD, refuse, reply } from '../support/pipes.mjs';
import { app, useStack } from '../support/stack.mjs';
import { now, until, untilAfter } from '../support/wait.mjs';

const HELP = 'https://help.example/no-access';
const tool = (client_id, settings) => ({ client_id, grant_types: [DEVICE_GRANT, 'refresh_token'], ...settings });

const { op, ops, pipes, envoy } = await useStack({
  manager: { use_remote_address: true },
  pipes: {
    profile: ({ subject }) => ({ team: `team of ${subject}` }),
    roles: ({ subject }) => (subject === 'bob' ? refuse('not an operator') : { role: 'operator' }),
  },
  config: {
    device_poll_interval: '1s',
    throttle: { user_code: { attempts: 100, period: '1m' } },
    rps: [
      tool('cli', { client_name: 'Deploy <tool>' }),
      tool('console', { client_secret: 'the secret of the console' }),
      tool('hasty', { ttl: { device_code: '1s' } }),
      tool('guarded', {
        pipe_id: 'profile',
        authorization: { pipe_id: 'roles' },
        id_token_claims: { team: '${item.team}', role: '${exports.role}' },
      }),
      tool('helpful', { authorization: { pipe_id: 'roles', fail_location: HELP } }),
      app('wiki', { allow_introspection: true }),
    ],
  },
  issuers: {
    strict: {
      device_poll_interval: '10m',
      trusted_proxy_hops: 1,
      throttle: { user_code: { attempts: 3, period: '1h' } },
      rps: [tool('cli')],
    },
  },
});
const [cli, guarded] = [op.rp('cli'), op.rp('guarded')];
const chromium = await startChromium();
after(chromium.close);

const assertPolls = async (rp, device, error) => assertError(await poll(rp, device), 400, error);
const assertWrongCode = (page) => assert.match(page.find('[role=alert]')?.text ?? `${page}`, /wrong or has expired/);

test('openid-client polls while the user decides, then reads userinfo and refreshes', async () => {
  const { config } = await connect(op, 'cli');
  const device = await client.initiateDeviceAuthorization(config, { scope: 'openid email' });
  const polling = client.pollDeviceAuthorizationGrant(config, device);
  await until('a first poll', async () => Object.keys(await envoy.stats('outcome.authorization_pending')).length);
  ok(await approve(device, op.browser(), 'carol'));

  const tokens = await polling;
  assertHas(tokens.claims(), { sub: 'carol', aud: 'cli' });
  assertHas(await client.fetchUserInfo(config, tokens.access_token, 'carol'), { email: 'carol@example.com' });
  await client.refreshTokenGrant(config, tokens.refresh_token);
});

test('in Chromium on a phone, a user mistypes the code, corrects it, allows the device and signs in', async (t) => {
  const viewport = { width: 360, height: 640 };
  const device = await startDevice(cli, { scope: 'openid profile email' });
  const page = await chromium.newPage(t, { viewport });
  const shown = async (locator) => {
    await locator.waitFor();
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth) <= viewport.width, 'the page scrolls sideways');
  };
  const type = async (code) => {
    await page.getByLabel('Code').fill(code);
    await page.keyboard.press('Enter');
  };

  await page.goto(device.verification_uri);
  await type('BBBB-BBBB');
  await shown(page.getByRole('alert'));
  await type(device.user_code.toLowerCase());
  await shown(page.getByText(device.user_code));
  await page.getByRole('button', { name: 'Allow' }).click();
  await enterPassword(page, 'alice', PASSWORD);
  await shown(page.getByRole('heading', { name: 'Your device is connected' }));

  assert.deepEqual(page.violations, []);
  assert.equal((await op.verify(ok(await poll(cli, device)).id_token)).claims.sub, 'alice');
});

describe('device authorization', () => {
  test('gives two codes, where to go, and how long and how often to poll', async () => {
    const response = await cli.post('device_authorization', { scope: 'openid' });
    const { device_code, user_code } = ok(response);
    assert.match(response.headers['cache-control'], /no-store/);
    assert.match(user_code, /^[BCDFGHJKLMNPQRSTVWXZ]{4}-[BCDFGHJKLMNPQRSTVWXZ]{4}$/);
    assert.ok(device_code.length >= 22);
    assertHas(response.json, {
      verification_uri: op.url('device'),
      verification_uri_complete: op.url('device', { user_code }),
      expires_in: 600,
      interval: 1,
    });
  });

  for (const [name, rp, form, status, error] of [
    ['an unknown client', op.rp('nobody'), {}, 401, 'invalid_client'],
    ['a client that leaves out its secret', op.rp('console', { client_secret: undefined }), {}, 401, 'invalid_client'],
    ['a client without the grant', op.rp('wiki'), {}, 400, 'unauthorized_client'],
    ['a scope that the client may not have', cli, { scope: 'admin' }, 400, 'invalid_scope'],
    ['a max_age that the user would stumble on', cli, { max_age: 'soon' }, 400, 'invalid_request'],
    ['a request of more than 2 KiB', cli, { note: 'x'.repeat(2100) }, 400, 'invalid_request'],
  ]) {
    test(`refuses ${name}`, async () => {
      assertError(await rp.post('device_authorization', { scope: 'openid', ...form }), status, error);
    });
  }
});

describe('polling', () => {
  test('is pending until the user has both allowed the device and signed in', async () => {
    const device = await startDevice(cli);
    assert.ok((await (await enterCode(device, op.browser())).press('approve')).asksForPassword);
    await assertPolls(cli, device, 'authorization_pending');
  });

  test('faster than the interval is slow_down', async () => {
    const rp = ops.strict.rp('cli');
    const device = await startDevice(rp);
    await assertPolls(rp, device, 'authorization_pending');
    await assertPolls(rp, device, 'slow_down');
  });

  test('is access_denied once the user denies the device, or cancels the sign-in', async () => {
    const [denied, cancelled] = [await startDevice(cli), await startDevice(cli)];
    await (await enterCode(denied, op.browser())).press('deny');
    await (await (await enterCode(cancelled, op.browser())).press('approve')).press('cancel');
    await assertPolls(cli, denied, 'access_denied');
    await assertPolls(cli, cancelled, 'access_denied');
  });

  test('is expired_token in the end, when the user code is dead too', async () => {
    const device = await startDevice(op.rp('hasty'));
    await untilAfter(now() + device.expires_in);
    await assertPolls(op.rp('hasty'), device, 'expired_token');
    assertWrongCode(await enterCode(device, op.browser()));
  });

  test('gives tokens once', async () => {
    const device = await approvedDevice(cli);
    ok(await poll(cli, device));
    await assertPolls(cli, device, 'invalid_grant');
  });

  test('gives nothing to another client, or for the user code', async () => {
    const device = await approvedDevice(cli);
    await assertPolls(guarded, device, 'invalid_grant');
    await assertPolls(cli, { device_code: device.user_code }, 'invalid_grant');
    await assertPolls(cli, {}, 'invalid_request');
    ok(await poll(cli, device));
  });

  test('needs the secret of a client that has one, whatever PKCE verifier is sent', async () => {
    const device = await approvedDevice(op.rp('console'));
    const forgetful = op.rp('console', { client_secret: undefined });
    assertError(await poll(forgetful, device, { code_verifier: 'v'.repeat(43) }), 401, 'invalid_client');
    ok(await poll(op.rp('console'), device));
  });
});

describe('the user', () => {
  test('may type the code in lower case, with spaces, or without its dash', async () => {
    const device = await startDevice(cli);
    for (const user_code of [device.user_code.toLowerCase().replace('-', ''), ` ${device.user_code.replace('-', ' ')} `]) {
      assert.ok((await enterCode({ ...device, user_code }, op.browser())).find('[name=approve]'));
    }
  });

  test('is asked, with the code, the name and the scopes, even with a session and the complete link', async () => {
    const browser = op.browser();
    await op.rp('wiki').code({}, { browser, user: 'carol' });
    const device = await startDevice(cli, { scope: 'openid email' });
    const page = await browser.open(device.verification_uri_complete);
    for (const words of [device.user_code, 'Deploy <tool>', 'email']) assert.ok(page.words.includes(words), words);
    await assertPolls(cli, device, 'authorization_pending');

    assert.match((await page.press('approve')).words, /Your device is connected/);
  });

  test('decides once: a second user cannot take the device over', async () => {
    const device = await startDevice(cli);
    const late = await (await enterCode(device, op.browser())).press('approve');
    ok(await approve(device, op.browser(), 'carol'));
    assertErrorPage(await late.signIn('mallory'), 400);
    assertWrongCode(await enterCode(device, op.browser()));
    assert.equal((await op.verify(ok(await poll(cli, device)).id_token)).claims.sub, 'carol');
  });

  test("allows nothing by posting another browser's form", async () => {
    const [device, victim] = [await startDevice(cli), op.browser()];
    await op.rp('wiki').code({}, { browser: victim });
    const { action, fields } = (await enterCode(device, op.browser())).form('approve');
    assertErrorPage(await victim.open(action, { form: { ...fields, approve: 'yes' } }), 400);
    await assertPolls(cli, device, 'authorization_pending');
  });
});

describe('guessing', () => {
  const from = (address) => ops.strict.browser({ headers: { 'x-forwarded-for': address } });
  const wrong = { verification_uri: ops.strict.url('device'), user_code: 'BBBB-BBBB' };

  test('is stopped for one address, even at the right code, and not for others', async () => {
    const device = await startDevice(ops.strict.rp('cli'));
    for (let guess = 0; guess < 3; guess++) assertWrongCode(await enterCode(wrong, from('203.0.113.1')));

    const stopped = await enterCode(device, from('203.0.113.1'));
    assert.equal(stopped.status, 429);
    assert.ok(Number(stopped.headers['retry-after']) > 0);
    assert.equal((await from('203.0.113.1').open(device.verification_uri_complete)).status, 429);
    ok(await approve(device, from('203.0.113.2')));
  });

  test('gains nothing from a right code in between', async () => {
    const own = await startDevice(ops.strict.rp('cli'));
    const statuses = [];
    for (const device of [wrong, own, wrong, own, wrong, wrong]) statuses.push((await enterCode(device, from('203.0.113.3'))).status);
    assert.equal(statuses.indexOf(429), 5);
  });

  test("by another site's images, frames and scripts costs the visitor nothing", async () => {
    const browser = from('203.0.113.4');
    for (const [dest, mode] of [['image', 'no-cors'], ['iframe', 'navigate'], ['empty', 'no-cors']]) {
      const headers = { 'sec-fetch-site': 'cross-site', 'sec-fetch-dest': dest, 'sec-fetch-mode': mode };
      for (const letter of 'BCD') await browser.open(ops.strict.url('device', { user_code: letter.repeat(8) }), { headers });
    }
    ok(await enterCode(await startDevice(ops.strict.rp('cli')), browser));
  });
});

describe("the application's pipes", () => {
  test('run, and fill the claims', async () => {
    const { id_token } = ok(await poll(guarded, await approvedDevice(guarded)));
    assertHas((await op.verify(id_token)).claims, { team: 'team of alice', role: 'operator' });
    assertHas(pipes.lastCall('roles').input, { client_id: 'guarded', scope: 'openid', subject: 'alice', team: 'team of alice' });
  });

  test('get no redirect_uri, which nothing has checked', async () => {
    await approvedDevice(guarded, { redirect_uri: 'https://unchecked.example/' });
    assertHas(pipes.lastCall('roles').input, { redirect_uri: undefined });
  });

  test('turn a user away, and the device is told', async () => {
    const device = await startDevice(guarded);
    assertErrorPage(await approve(device, op.browser(), 'bob'), 403, 'access_denied');
    await assertPolls(guarded, device, 'access_denied');
  });

  test('send a user who is turned away to fail_location', async () => {
    const device = await startDevice(op.rp('helpful'));
    assert.equal((await approve(device, op.browser(), 'bob')).location, HELP);
    await assertPolls(op.rp('helpful'), device, 'access_denied');
  });

  test('let no one in during an outage, and the code works afterwards', async () => {
    const [device, browser] = [await startDevice(guarded), op.browser()];
    assertErrorPage(await pipes.answering('roles', reply(500), () => approve(device, browser)), 503);
    ok(await approve(device, browser));
    ok(await poll(guarded, device));
  });
});

test('neither code is logged', async () => {
  const device = await approvedDevice(cli);
  ok(await poll(cli, device));
  for (const code of [device.device_code, device.user_code, device.user_code.replace('-', '')]) assert.ok(!envoy.log.includes(code));
});
