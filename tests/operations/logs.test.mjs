// What the module writes to Envoy's log, at its most talkative.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { ok } from '../support/expect.mjs';
import { EC_KEY, makePkce, makeSecret, RSA_KEY, SEALING_SECRET } from '../support/keys.mjs';
import { PASSWORD, refuse, reply } from '../support/pipes.mjs';
import { app, ENV, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';

const { op, envoy, pipes } = await useSharedStack({
  pipes: { ...tokenKeeper(), roles: () => ({}) },
  config: {
    pipes: { roles: { cluster: 'pipes', path: '/roles', headers: { authorization: 'Bearer ${env.PIPE_TOKEN}' } } },
    rps: [
      app('wiki', { authorization: { pipe_id: 'roles' }, app_tag: 'internal', enable_refresh_token: true }),
      app('kept', { ...KEPT_BY_PIPES, use_jwt_access_tokens: true }),
    ],
  },
});
const wiki = op.rp('wiki');
const setLevel = async (level) => ok(await envoy.admin(`/logging?paths=wasm:${level}`, { method: 'POST' }));
await setLevel('trace');
after(() => setLevel('info'));

// At this level Envoy itself traces each host call, with its arguments. Those lines are not the module's.
const moduleLog = () =>
  envoy.log
    .split('\n')
    .filter((line) => line.includes('wasm log'))
    .join('\n');

test('no secret, password, code, cookie or token is logged, on success or failure', async () => {
  const wrong = makeSecret();
  const { challenge, proof } = makePkce();
  const secrets = [
    wrong,
    PASSWORD,
    ENV.PIPE_TOKEN,
    SEALING_SECRET,
    proof.code_verifier,
    ...[RSA_KEY, EC_KEY].map(({ pem }) => pem.split('\n')[2]),
  ];

  for (const rp of [wiki, op.rp('kept')]) {
    const browser = op.browser();
    const page = await (await rp.start(challenge, { browser })).signIn('alice', wrong);
    // A pipe's stack trace may well quote its input.
    await pipes.answering('passwords', reply(500, `cannot check ${PASSWORD}`), () => page.signIn());
    await pipes.answering('passwords', reply(200, `"${PASSWORD}"`), () => page.signIn());
    const { code } = (await page.signIn()).callback;
    const cookies = browser.jar.getCookiesSync(op.url('authorize')).map(({ value }) => value);

    await op.rp(rp.id, { client_secret: wrong }).redeem(code, proof);
    await op.rp(rp.secret).redeem(code, proof);
    await rp.redeem(code, { code_verifier: wrong });
    const first = ok(await rp.redeem(code, proof));
    const second = ok(await rp.refresh(first.refresh_token));
    await Promise.all([
      op.userinfo(first.access_token),
      op.userinfo(wrong),
      rp.introspect(first.access_token),
      rp.refresh(wrong),
    ]);
    await rp.revoke(second.refresh_token);
    await rp.redeem(code, proof);
    await browser.open(op.url('logout', { id_token_hint: first.id_token }));
    secrets.push(
      rp.secret,
      code,
      ...cookies,
      ...[first, second].flatMap((set) => [set.id_token, set.access_token, set.refresh_token]),
    );
  }

  const log = moduleLog();
  assert.match(log, /"event":"token"/);
  for (const secret of secrets)
    assert.equal(
      log.split('\n').find((line) => line.includes(secret)),
      undefined,
    );
});

test("a refusal's message is logged with the application's tags, and cannot forge a line", async () => {
  await pipes.answering('roles', refuse('no licence\n[critical] forged'), () => wiki.authorize());
  const denial = envoy.auditEvents.findLast(({ event }) => event === 'denial');
  assert.match(denial.reason, /no licence/);
  assert.deepEqual(denial.app_tag, ['internal']);
  assert.doesNotMatch(envoy.log, /^\[critical\] forged/m);
});

test('an outage is logged with the name of the pipe and the cause', async () => {
  await pipes.answering('roles', reply(502), () => wiki.authorize());
  assert.match(moduleLog(), /\[(warning|error)\].*roles.*502/);
});
