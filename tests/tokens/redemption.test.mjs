// Who may redeem a code: the secret-or-PKCE rule, client authentication and single use.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertError, ok } from '../support/expect.mjs';
import { basic, FORM, encode } from '../support/http.mjs';
import { makePkce, makeSecret, sha256 } from '../support/keys.mjs';
import { app, publicApp, useSharedStack } from '../support/shared-stack.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const AWKWARD = 'p+q/r:s= t';
const [NEW, OLD] = [makeSecret(), makeSecret()];

const { op } = await useSharedStack({
  config: {
    rps: [
      app('wiki', { redirect_uri: ['https://wiki.example/callback', 'https://wiki.example/second'] }),
      app('other'),
      publicApp('spa'),
      app('strict', { require_client_authentication: true }),
      app('awkward', { client_secret: AWKWARD }),
      app('urn:app/é 1', { redirect_uri: 'https://urn.example/callback' }),
      app('rotating', { client_secret: [NEW, `sha256:${sha256(OLD, 'hex')}`] }),
      app('post-only', { token_endpoint_auth_method: 'client_secret_post' }),
      app('hasty', { ttl: { code: 1 } }),
    ],
  },
});
const wiki = op.rp('wiki');
const withSecret = (id, client_secret) => op.rp(id, { client_secret });
const { challenge, proof } = makePkce();

function assertOutcome(response, outcome) {
  if (outcome === 'tokens') assert.ok(ok(response).id_token);
  else assertError(response, outcome === 'invalid_client' ? 401 : 400, outcome);
}

describe('secret or PKCE', () => {
  const secrets = { right: wiki.secret, wrong: makeSecret(), no: undefined };
  const verifiers = { right: proof.code_verifier, wrong: makeSecret(), no: undefined };
  const table = [
    // Bound to a challenge, secret, verifier, outcome.
    [[false], ['right'], ['no'], 'tokens'],
    [[true], ['right', 'no'], ['right'], 'tokens'],
    [[true, false], ['wrong'], ['right', 'wrong', 'no'], 'invalid_client'],
    [[true, false], ['no'], ['no'], 'invalid_client'],
    [[true], ['right'], ['no'], 'invalid_grant'],
    [[true], ['right', 'no'], ['wrong'], 'invalid_grant'],
    [[false], ['right', 'no'], ['right', 'wrong'], 'invalid_grant'],
  ];
  const cases = table.flatMap(([bounds, sent, shown, outcome]) =>
    bounds.flatMap((bound) =>
      sent.flatMap((secret) => shown.map((verifier) => ({ bound, secret, verifier, outcome }))),
    ),
  );

  for (const { bound, secret, verifier, outcome } of cases) {
    test(`${bound ? 'a' : 'no'} challenge, ${secret} secret, ${verifier} verifier: ${outcome}`, async () => {
      const [client_secret, code_verifier] = [secrets[secret], verifiers[verifier]];
      const code = () => wiki.code(bound ? challenge : {});
      assertOutcome(await withSecret('wiki', client_secret).redeem(await code(), { code_verifier }), outcome);
      assertOutcome(await withSecret('wiki').redeem(await code(), { client_secret, code_verifier }), outcome);
    });
  }

  test('require_client_authentication lets no verifier stand in', async () => {
    const code = await op.rp('strict').code(challenge);
    assertOutcome(await withSecret('strict').redeem(code, proof), 'invalid_client');
    assertOutcome(await op.rp('strict').redeem(code, proof), 'tokens');
  });

  test('a public client needs its verifier, and has no secret to send', async () => {
    const code = await op.rp('spa').code(challenge);
    assert.match((await op.rp('spa').redeem(code)).json.error, /^invalid_(client|grant)$/);
    assertOutcome(await withSecret('spa', 'made up').redeem(code, proof), 'invalid_client');
    assertOutcome(await op.rp('spa').redeem(code, proof), 'tokens');
  });

  test('the challenge is no verifier', async () => {
    assertOutcome(
      await wiki.redeem(await wiki.code(challenge), { code_verifier: challenge.code_challenge }),
      'invalid_grant',
    );
  });

  test('a verifier has 43 to 128 characters', async () => {
    for (const [length, status] of [
      [42, 400],
      [43, 200],
      [128, 200],
      [129, 400],
    ]) {
      const pkce = makePkce('-._~'.padEnd(length, 'v'));
      assert.equal((await wiki.redeem(await wiki.code(pkce.challenge), pkce.proof)).status, status, `${length}`);
    }
  });
});

describe('client authentication', () => {
  const raw = (credentials, scheme = 'Basic') => ({ headers: { authorization: `${scheme} ${btoa(credentials)}` } });

  for (const [what, client, outcome, form, options] of [
    ['a secret form-encoded in Basic', 'awkward', 'tokens', {}, { headers: basic('awkward', AWKWARD) }],
    ['a secret raw in Basic, as curl sends it', 'awkward', 'tokens', {}, raw(`awkward:${AWKWARD}`)],
    ['a client_id that needs encoding', 'urn:app/é 1', 'tokens'],
    ['the scheme in lower case', 'wiki', 'tokens', {}, raw(`wiki:${wiki.secret}`, 'basic')],
    ['Basic, and the same client_id in the body', 'wiki', 'tokens', { client_id: 'wiki' }],
    ['a charset in the content type', 'wiki', 'tokens', {}, { headers: { 'content-type': `${FORM};charset=UTF-8` } }],
    ['the first of two secrets', 'rotating', 'tokens', {}, raw(`rotating:${NEW}`)],
    ['a secret that is stored as a digest', 'rotating', 'tokens', {}, raw(`rotating:${OLD}`)],
    [
      'the digest in place of the secret',
      'rotating',
      'invalid_client',
      {},
      raw(`rotating:sha256:${sha256(OLD, 'hex')}`),
    ],
    ["another client's secret", 'wiki', 'invalid_client', {}, raw(`wiki:${op.rp('other').secret}`)],
    ['an empty secret', 'wiki', 'invalid_client', {}, raw('wiki:')],
    ['an unknown client', 'wiki', 'invalid_client', {}, raw('nobody:secret')],
    ['Basic with no colon', 'wiki', 'invalid_client', {}, raw('wiki')],
    ['Basic that is not base64', 'wiki', 'invalid_client', {}, { headers: { authorization: 'Basic %%%' } }],
    ['Basic where only POST is registered', 'post-only', 'invalid_client'],
    ['two secrets at once', 'wiki', 'invalid_request', { client_secret: 'another' }],
  ]) {
    test(`${what}: ${outcome}`, async () => {
      const rp = op.rp(client);
      assertOutcome(await rp.redeem(await rp.code(), form, options), outcome);
    });
  }

  test('Basic, and another client_id in the body, is refused', async () => {
    assert.match(
      (await wiki.redeem(await wiki.code(), { client_id: 'other' })).json.error,
      /^invalid_(client|request)$/,
    );
  });

  test('a secret in the URL does not count', async () => {
    const form = {
      grant_type: 'authorization_code',
      code: await wiki.code(),
      redirect_uri: wiki.redirectUri,
      client_id: 'wiki',
    };
    const response = await op.send(`${op.url('token')}?${encode({ client_secret: wiki.secret })}`, { form });
    assert.match(response.json.error, /^invalid_(client|request)$/);
  });

  test('a failed Basic attempt is challenged', async () => {
    assert.match((await withSecret('wiki', 'wrong').redeem('code')).headers['www-authenticate'], /^Basic realm=/);
  });
});

describe('a code', () => {
  test('goes to exactly one of 50 simultaneous redemptions', async () => {
    for (let round = 0; round < 5; round++) {
      const code = await wiki.code();
      const responses = await Promise.all(Array.from({ length: 50 }, () => wiki.redeem(code)));
      const outcomes = responses.map(({ json }) => json.error ?? 'tokens');
      assert.deepEqual(outcomes.toSorted(), [...Array(49).fill('invalid_grant'), 'tokens']);
    }
  });

  const failures = {
    'another client': (code) => op.rp('other').redeem(code, { ...proof, redirect_uri: wiki.redirectUri }),
    'a wrong verifier': (code) => withSecret('wiki').redeem(code, makePkce().proof),
    'a wrong secret': (code) => withSecret('wiki', 'wrong').redeem(code, proof),
  };
  for (const [what, attempt] of Object.entries(failures)) {
    test(`presented with ${what} is neither used up nor able to revoke`, async () => {
      const code = await wiki.code(challenge);
      assert.match((await attempt(code)).json.error, /^invalid_(grant|client)$/);
      const { access_token } = ok(await wiki.redeem(code, proof));
      await attempt(code);
      ok(await op.userinfo(access_token));
    });
  }

  test('needs the redirect URI that it was sent to', async () => {
    const code = await wiki.code();
    assertOutcome(await wiki.redeem(code, { redirect_uri: 'https://wiki.example/second' }), 'invalid_grant');
    assert.match((await wiki.redeem(code, { redirect_uri: undefined })).json.error, /^invalid_(grant|request)$/);
  });

  test('expires', async () => {
    const code = await op.rp('hasty').code();
    await untilAfter(now() + 1);
    assertOutcome(await op.rp('hasty').redeem(code), 'invalid_grant');
  });
});
