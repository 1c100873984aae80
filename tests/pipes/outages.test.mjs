// Each kind of pipe in each kind of outage: nobody gets in, and the same attempt works afterwards.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { checkPassword, hang, reply, reset, rubbish, startPipes } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';

const HANDLERS = {
  passwords: checkPassword,
  profile: () => ({}),
  roles: () => ({}),
  userinfo: () => ({}),
  machines: () => ({}),
  ...tokenKeeper(),
};

const json = (status, body) => reply(status, body, { 'content-type': 'application/json' });
const GOOD = '{"subject": "alice", "message": "no"}';
const OUTAGES = {
  'times out': hang,
  'resets mid-reply': reset,
  'closes without a reply': (response) => response.destroy(),
  'answers HTML': rubbish,
  'answers cut-off JSON': json(200, GOOD.slice(0, -1)),
  'answers a JSON array': json(200, `[${GOOD}]`),
  'answers null': json(200, 'null'),
  'answers bytes that are not UTF-8': json(200, Buffer.from('{"subject": "\xff"}', 'latin1')),
  'answers over 256 KiB': json(200, JSON.stringify({ subject: 'alice', padding: 'x'.repeat(300_000) })),
  'answers JSON that is too deep': json(200, `{"subject": "alice", "deep": ${'['.repeat(40)}${']'.repeat(40)}}`),
  'answers 302': json(302, GOOD),
  'answers a 404 that is no refusal': reply(404, '<html>Not Found</html>'),
  'answers 408': json(408, GOOD),
  'answers 429': json(429, GOOD),
  'answers 500': json(500, GOOD),
};

const signingIn = async (rp) => {
  const page = await rp.start();
  return () => page.signIn();
};
const api = { failed: (response) => assertError(response, 503, 'temporarily_unavailable'), succeeded: ok };
const browser = { failed: (page) => assertErrorPage(page, 503, 'temporarily_unavailable'), succeeded: codeOf };
const withTokens = (use) => async (rp) => {
  const tokens = await rp.signIn();
  return () => use(rp, tokens);
};

// `prepare` goes up to the step that calls the pipe, and returns that step.
const KINDS = {
  passwords: {
    ...browser,
    prepare: signingIn,
    failed: (page) => assert.ok(page.status === 503 && page.asksForPassword, `${page}`),
  },
  profile: { ...browser, prepare: signingIn, settings: { pipe_id: 'profile' } },
  roles: {
    ...browser,
    prepare: signingIn,
    settings: { authorization: { pipe_id: 'roles', fail_location: 'https://help.example/' } },
  },
  persist: {
    ...api,
    settings: KEPT_BY_PIPES,
    async prepare(rp) {
      const code = await rp.code();
      return () => rp.redeem(code);
    },
  },
  resolve: { ...api, settings: KEPT_BY_PIPES, prepare: withTokens((rp, tokens) => rp.refresh(tokens.refresh_token)) },
  revoke: { ...api, settings: KEPT_BY_PIPES, prepare: withTokens((rp, tokens) => rp.revoke(tokens.refresh_token)) },
  userinfo: {
    ...api,
    settings: { use_jwt_access_tokens: true, userinfo_pipe_id: 'userinfo' },
    prepare: withTokens((rp, tokens) => rp.op.userinfo(tokens.access_token)),
  },
  machines: {
    ...api,
    settings: { client_credentials_pipe_id: 'machines' },
    prepare: (rp) => () => rp.clientCredentials(),
  },
};

// Each kind has an issuer and a server of its own, so that all can wait out their time-outs together.
const [servers, issuers, clusters] = [{}, {}, {}];
for (const [name, { settings }] of Object.entries(KINDS)) {
  servers[name] = await startPipes(HANDLERS);
  after(servers[name].stop);
  clusters[name] = servers[name].port;
  issuers[name] = {
    pipes: { [name]: { cluster: name, path: `/${name}`, timeout: '3s' } },
    rps: [app('app', settings)],
  };
}

const { op, ops, pipes } = await useSharedStack({
  pipes: HANDLERS,
  issuers,
  clusters: { ...clusters, empty: [] },
  config: {
    refresh_reuse_grace: 0,
    pipes: { unknown: { cluster: 'unknown', path: '/' }, empty: { cluster: 'empty', path: '/' } },
    rps: [
      app('unknown', { pipe_id: 'unknown', client_credentials_pipe_id: 'unknown' }),
      app('empty', { pipe_id: 'empty', client_credentials_pipe_id: 'empty' }),
      app('copied', { refresh_token_persist_pipe_id: 'persist' }),
    ],
  },
});

describe('an outage', { concurrency: true }, () => {
  for (const [name, { prepare, failed, succeeded }] of Object.entries(KINDS)) {
    const survives = (during) => async () => {
      const step = await prepare(ops[name].rp('app'));
      failed(await during(step));
      succeeded(await step());
    };

    describe(`of the ${name} pipe`, { concurrency: false }, () => {
      for (const [what, outage] of Object.entries(OUTAGES)) {
        test(
          `that ${what}`,
          survives((step) => servers[name].answering(name, outage, step)),
        );
      }
      test(
        'that is not listening',
        survives((step) => servers[name].away(step)),
      );
    });
  }
});

for (const [client, what] of [
  ['unknown', 'that Envoy does not have'],
  ['empty', 'with no hosts'],
]) {
  test(`a cluster ${what} is an outage`, async () => {
    browser.failed(await op.rp(client).authorize());
    api.failed(await op.rp(client).clientCredentials());
  });
}

test('a failed persist during rotation leaves the old token good, even with no grace', async () => {
  const copied = op.rp('copied');
  const { refresh_token } = await copied.signIn();
  api.failed(await pipes.answering('persist', reply(500), () => copied.refresh(refresh_token)));
  ok(await copied.refresh(refresh_token));
});
