// Reads the metrics as Prometheus would, with the tag rules of the example Envoy file.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { ok } from '../support/expect.mjs';
import { PATIENT_ETCD, useEtcd, useSharedStack } from '../support/fleet.mjs';
import { makeSecret } from '../support/keys.mjs';
import { repeat } from '../support/load.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app } from '../support/stack.mjs';
import { logOut, machine, signIn, wikiApp } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const etcd = await useEtcd();
const notified = (id, cluster) => app(id, { backchannel_logout_uri: `https://${id}.example/logout`, cluster });
const rps = [
  wikiApp(),
  machine('job', { client_credentials_pipe_id: 'counted' }),
  machine('https://batch.example/grant.v2', { redirect_uri: undefined }),
  notified('reachable', 'echo'),
  notified('unreachable', 'no-such-cluster'),
];

const { op, ops, envoy, pipes } = await useSharedStack({
  clusters: { etcd: etcd.cluster() },
  pipes: { counted: () => ({}) },
  config: { rps },
  issuers: { stored: { rps, store: PATIENT_ETCD }, partner: { rps, stat_prefix: 'partner' } },
});
const [wiki, job] = [op.rp('wiki'), op.rp('job')];

/** Every sample of the provider's, as `{ 'name{label="value"}': number }` with the labels in order. */
async function scrape() {
  const { text } = await envoy.admin('/stats/prometheus?filter=^wasmcustom');
  const samples = Array.from(text.matchAll(/^(\w+)\{(.*)\} (\S+)$/gm), ([, name, labels, value]) => [
    `${name}{${labels.split(',').sort()}}`,
    Number(value),
  ]);
  return Object.fromEntries(samples);
}

/** By how much `action` raises each series of the metric `name`. */
async function increase(name, action) {
  const before = await scrape();
  await action();
  const series = Object.entries(await scrape()).filter(([key]) => key.startsWith(`${name}{`));
  const changes = series.map(([key, value]) => [key.slice(name.length), value - (before[key] ?? 0)]);
  return Object.fromEntries(changes.filter(([, change]) => change !== 0));
}

/** Runs `action`, and waits for series that follow later, such as histograms, to rise by so much. */
async function untilRaised(rises, action) {
  const before = await scrape();
  await action();
  for (const [series, rise] of Object.entries(rises)) {
    await until(series, async () => (await scrape())[series] >= (before[series] ?? 0) + rise);
  }
}

test('requests count by endpoint and outcome, over all workers', async () => {
  const counts = await increase('oidc_requests', async () => {
    await repeat(6, () => op.jwks());
    await wiki.redeem((await signIn(wiki)).code);
    await wiki.start({ response_type: 'token' });
    await (await wiki.start()).signIn('alice', 'wrong');
    await op.send(`${envoy.origin}/not-the-providers`);
  });
  assert.deepEqual(counts, {
    '{endpoint="jwks",outcome="ok"}': 6,
    '{endpoint="authorize",outcome="ok"}': 2,
    '{endpoint="authorize",outcome="unsupported_response_type"}': 1,
    '{endpoint="login",outcome="ok"}': 1,
    '{endpoint="login",outcome="access_denied"}': 1,
    '{endpoint="token",outcome="ok"}': 1,
    '{endpoint="token",outcome="invalid_grant"}': 1,
  });
});

test('tokens count by client and grant, whatever characters the client_id has', async () => {
  const counts = await increase('oidc_tokens', async () => {
    ok(await wiki.refresh((await signIn(wiki)).refresh_token));
    await repeat(3, () => job.clientCredentials());
    ok(await op.rp('https://batch.example/grant.v2').clientCredentials());
    await wiki.refresh('refused');
  });
  assert.deepEqual(counts, {
    '{client="wiki",grant="authorization_code"}': 1,
    '{client="wiki",grant="refresh_token"}': 1,
    '{client="job",grant="client_credentials"}': 3,
    '{client="https___batch_example_grant_v2",grant="client_credentials"}': 1,
  });
});

test('pipe calls count by outcome', async () => {
  const counts = await increase('oidc_pipe_calls', async () => {
    for (const answer of [{}, {}, refuse('no'), reply(500)])
      await pipes.answering('counted', answer, () => job.clientCredentials());
  });
  assert.deepEqual(counts, {
    '{outcome="ok",pipe="counted"}': 2,
    '{outcome="refused",pipe="counted"}': 1,
    '{outcome="outage",pipe="counted"}': 1,
  });
});

test('pipe calls are timed', () =>
  untilRaised({ 'oidc_pipe_latency_ms_count{pipe="counted"}': 3 }, () => repeat(3, () => job.clientCredentials())));

test('the embedded store reports its use and capacity by space', async () => {
  await signIn(wiki);
  await until('the gauge', async () => (await scrape())['oidc_store_bytes{space="grants"}'] > 0);
  const samples = await scrape();
  const mebibytes = (space) => samples[`oidc_store_capacity_bytes{space="${space}"}`] / 2 ** 20;
  assert.deepEqual(['grants', 'proofs', 'requests', 'throttle'].map(mebibytes), [192, 32, 32, 16]);
});

test('calls to etcd are timed, and count by outcome', async () => {
  const { access_token } = await signIn(ops.stored.rp('wiki'));
  const userinfo = () => ops.stored.userinfo(access_token);
  assert.deepEqual(await increase('oidc_store_calls', userinfo), { '{outcome="ok"}': 2 });
  await untilRaised({ 'oidc_store_latency_ms_count{}': 2 }, userinfo);
  await etcd.kill();
  assert.deepEqual(await increase('oidc_store_calls', userinfo), { '{outcome="outage"}': 1 });
});

test('back-channel logouts count by outcome', async () => {
  const user = await signIn(wiki);
  for (const id of ['reachable', 'unreachable']) await op.rp(id).code({}, user);
  const rises = { 'oidc_backchannel_logouts{outcome="ok"}': 1, 'oidc_backchannel_logouts{outcome="failed"}': 1 };
  await untilRaised(rises, () => logOut(op, user));
});

test('stat_prefix keeps an issuer’s metrics apart', async () => {
  assert.deepEqual(await increase('oidc_requests', () => ops.partner.jwks()), {});
  assert.deepEqual(Object.values(await envoy.stats('^wasmcustom.partner.requests')), [1]);
});

test('nothing that callers invent makes a new series', async () => {
  async function invent() {
    const word = makeSecret();
    await op.rp(word, { client_secret: word }).clientCredentials();
    await wiki.post('token', { grant_type: word });
    await wiki.start({ client_id: word });
    await op.send(op.url(`login/${word}/callback`));
    await (await wiki.start()).signIn(word, word);
  }
  const names = async () => Object.keys(await envoy.stats('^wasmcustom'));
  await invent();
  const known = await names();
  await repeat(20, invent);
  assert.deepEqual(await names(), known);
});
