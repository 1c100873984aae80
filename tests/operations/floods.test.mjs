// In an Envoy of its own, where no memory that other tests have freed can hide a leak.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';

import { SignJWT } from 'jose';

import { exchange, httpRequest } from '../support/connection.mjs';
import { ok } from '../support/expect.mjs';
import { basic, bearer, encode } from '../support/http.mjs';
import { makeKey, makePkce, makeSecret } from '../support/keys.mjs';
import { balanceWorkers, KEEP_CONNECTIONS, repeat, seeded } from '../support/load.mjs';
import { publicApp, useStack } from '../support/stack.mjs';
import { assertSignedIn, DEVICE_CODE, machine, metric, signIn, wikiApp } from '../support/steps.mjs';
import { spoiler } from './malformed.mjs';

const SEED = Number(process.env.SEED ?? 6749);
const clientKey = makeKey('ec');

const { op, envoy } = await useStack({
  manager: { use_remote_address: true, ...KEEP_CONNECTIONS },
  edit: balanceWorkers,
  config: {
    // The cheapest signature, since the spoiled requests that stay valid get tokens.
    id_token_headers: { alg: 'ES256' },
    // Or the throttle would answer before the code behind it is reached.
    throttle: { user_code: { attempts: 10_000, period: '1s' } },
    rps: [
      wikiApp({ post_logout_redirect_uris: 'https://wiki.example/', resources: 'https://api.example/' }),
      publicApp('spa', { use_jwt_access_tokens: true }),
      machine('job', { scopes: 'backup', grant_types: ['client_credentials', DEVICE_CODE] }),
      machine('signer', { client_secret: undefined, jwks: { keys: [clientKey.publicJwk] } }),
    ],
  },
});
const [wiki, spa, job] = ['wiki', 'spa', 'job'].map((id) => op.rp(id));

/** Sends `count` requests that `next` makes, in batches, from an address that no real user has. */
function flood(count, next, check) {
  const BATCH = 250;
  const sendBatch = async () => {
    const requests = Array.from({ length: BATCH }, next);
    const responses = await exchange({ port: envoy.port, localAddress: '127.0.2.1' }, requests);
    responses.forEach(
      (response, index) => check(response) || assert.fail(`${requests[index]}\n\n${response.head}${response.body}`),
    );
  };
  return repeat(count / BATCH, sendBatch, { lanes: 8 });
}

const sign = (header, claims) =>
  new SignJWT({ jti: makeSecret(), ...claims })
    .setProtectedHeader({ alg: 'ES256', ...header })
    .setIssuedAt()
    .setExpirationTime('1m')
    .sign(clientKey.privateKey);

/** One good request of every kind, with live codes, tokens, cookies and forms. */
async function goodRequests() {
  const [user, leaving] = [await signIn(wiki), await signIn(wiki, 'bob')];
  const cookieOf = ({ browser }) => ({ cookie: browser.jar.getCookieStringSync(op.url('authorize')) });
  const as = (rp) => basic(rp.id, rp.secret);
  const { challenge, proof } = makePkce();
  const authorization = wiki.parameters({
    state: 'xyz',
    nonce: 'n',
    max_age: '600',
    resource: 'https://api.example/',
    ...challenge,
  });
  const loginForm = (await wiki.start({ prompt: 'login' }, user)).form('password').fields;
  const logoutForm = (await leaving.browser.open(op.url('logout'))).form('confirm').fields;
  const device = ok(await job.post('device_authorization', { scope: 'backup' }));
  const deviceForm = (await user.browser.open(device.verification_uri_complete)).form('approve').fields;
  const { request_uri } = (await wiki.post('par', authorization)).json;
  const dpop = await sign({ typ: 'dpop+jwt', jwk: clientKey.publicJwk }, { htm: 'POST', htu: op.url('token') });
  const assertion = {
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await sign({}, { iss: 'signer', sub: 'signer', aud: op.issuer }),
  };
  const redemption = async (rp) => ({
    grant_type: 'authorization_code',
    code: await rp.code(challenge, user),
    redirect_uri: rp.redirectUri,
    ...proof,
  });
  const get = (endpoint, form, headers) => ({ method: 'GET', path: `/oidc/${endpoint}`, form, headers });
  const post = (endpoint, form, headers) => ({ path: `/oidc/${endpoint}`, form, headers });

  return [
    get('authorize', authorization),
    get('authorize', { ...authorization, prompt: 'none', id_token_hint: user.id_token }, cookieOf(user)),
    get('authorize', { client_id: 'wiki', request_uri }),
    post('authorize', { ...authorization, response_mode: 'form_post', ui_locales: 'sv en' }, cookieOf(user)),
    post('login', { ...loginForm, username: 'mallory', password: 'guess' }, cookieOf(user)),
    post('token', await redemption(wiki), as(wiki)),
    post('token', { client_id: 'spa', ...(await redemption(spa)) }, { origin: 'https://spa.example' }),
    post('token', { grant_type: 'refresh_token', refresh_token: user.refresh_token, scope: 'openid' }, as(wiki)),
    post('token', { grant_type: 'client_credentials', client_id: 'job', client_secret: job.secret }, { dpop }),
    post('token', { grant_type: 'client_credentials', ...assertion }),
    post('token', { grant_type: DEVICE_CODE, device_code: device.device_code }, as(job)),
    get('userinfo', {}, bearer((await spa.signIn({}, user)).access_token)),
    post('userinfo', { access_token: user.access_token }),
    post('introspect', { token: user.access_token }, as(wiki)),
    post('revoke', { token: leaving.refresh_token, token_type_hint: 'refresh_token' }, as(wiki)),
    get(
      'logout',
      { id_token_hint: leaving.id_token, post_logout_redirect_uri: 'https://wiki.example/', state: 's' },
      cookieOf(leaving),
    ),
    post('logout', { ...logoutForm, confirm: 'yes' }, cookieOf(leaving)),
    post('par', authorization, as(wiki)),
    post('device_authorization', { scope: 'backup' }, as(job)),
    get('device', { user_code: device.user_code }, cookieOf(user)),
    post('device', { ...deviceForm, deny: 'yes' }, cookieOf(user)),
  ];
}

/** How many requests the module has answered, by its own count, and how many of them with an error. */
async function moduleCounts() {
  const counters = Object.entries(await envoy.stats('^wasmcustom.oidc.requests'));
  const sum = (some) => some.reduce((total, [, count]) => total + count, 0);
  return { answered: sum(counters), refused: sum(counters.filter(([name]) => !name.endsWith('.ok'))) };
}

test('memory is level after 100,000 abandoned sign-ins, and a real user can still sign in', async (t) => {
  const residentKib = () => Number(execFileSync('ps', ['-o', 'rss=', '-p', envoy.pid], { encoding: 'utf8' }));
  let serial = 0;
  const path = `/oidc/authorize?${encode(wiki.parameters())}`;
  const next = () => httpRequest({ path: `${path}&state=${serial}&nonce=${serial++}` });
  const abandon = (count) =>
    flood(count, next, ({ status, body }) => status === 200 && body.includes('name="password"'));

  // Buffers and compiled code reach their working size first.
  await abandon(5000);
  const before = residentKib();
  await abandon(100_000);
  const growth = residentKib() - before;

  t.diagnostic(`resident memory grew by ${growth} KiB, from ${before} KiB`);
  assert.ok(growth < 2048, `it grew by ${growth} KiB`);
  assert.equal(await metric(envoy, 'oidc.store_calls.outcome.ok'), 0);
  await assertSignedIn(wiki, await signIn(wiki));
});

test(`100,000 malformed requests from seed ${SEED} cause no trap, no 5xx and no injection`, async (t) => {
  const ROUND = 4000;
  const random = seeded(SEED);
  const spoil = spoiler(random);
  const isHarmless = ({ status, head, body }) =>
    status < 500 && !head.includes('\nset-cookie: injected') && !body.includes('<script>injected');

  // Some changes leave a request valid. Those do not count, and they use credentials up, so each round has new ones.
  let [sent, malformed] = [0, 0];
  for (; malformed < 100_000; sent += ROUND) {
    const requests = await goodRequests();
    const before = await moduleCounts();
    await flood(ROUND, () => spoil(random.pick(requests)), isHarmless);
    const after = await moduleCounts();
    assert.equal(after.answered - before.answered, ROUND, 'some never reached the module');
    assert.ok(after.refused - before.refused > ROUND / 2, 'too few were refused');
    malformed += after.refused - before.refused;
  }

  t.diagnostic(`${malformed} of ${sent} requests were refused`);
  await assertSignedIn(wiki, await signIn(wiki));
});
