// Follows docs/rotation.md: each step reaches one replica before the other, and both must work between.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeProtectedHeader } from 'jose';

import { assertCallbackError, assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { EC_KEY, makeKey, makeSecret, RSA_KEY, SEALING_SECRET, sha256 } from '../support/keys.mjs';
import { refuse } from '../support/pipes.mjs';
import { app } from '../support/stack.mjs';
import { assertSignedIn, assertSignedOut, authorizeSilently, logOut, machine, signIn, wikiApp } from '../support/steps.mjs';

const keptGrants = new Map();
const keysNamed = (name, ...keys) => keys.map(({ pem }, index) => ({ private_key: pem, kid: `${name}-${index}` }));
const oldKeys = keysNamed('old', RSA_KEY, EC_KEY);

const { op, replicas } = await useFleet({
  pipes: {
    persist: ({ refresh_token, grant }) => void keptGrants.set(refresh_token, grant),
    resolve: ({ refresh_token }) =>
      keptGrants.has(refresh_token) ? { grant: keptGrants.get(refresh_token) } : refuse('unknown'),
  },
  config: {
    keys: oldKeys,
    rps: [
      wikiApp({ use_jwt_access_tokens: true }),
      machine('job'),
      app('kept', { refresh_token_persist_pipe_id: 'persist', refresh_token_resolve_pipe_id: 'resolve' }),
    ],
  },
});
const wiki = op.rp('wiki');
const [first, second] = replicas.map((replica) => replica.op);
const BOTH_WAYS = [
  [first, second],
  [second, first],
];

/** Updates one replica at a time, and runs `check(here, there)` both ways round after each. */
async function rollOut(changes, check = () => {}) {
  for (const { envoy } of replicas) {
    const { accepted, log } = await envoy.update({ providers: [{ ...envoy.options.providers[0], ...changes }] });
    assert.ok(accepted, log);
    for (const [here, there] of BOTH_WAYS) await check(here, there);
  }
}

describe('signing keys', () => {
  const newKeys = keysNamed('new', makeKey('rsa'), makeKey('ec'));
  const published = (keys) => keys.map((key) => ({ ...key, publish_only: true }));
  const signers = (tokens) => [tokens.id_token, tokens.access_token].map((jwt) => decodeProtectedHeader(jwt).kid);
  const jwksKids = async () => (await op.jwks()).keys.map(({ kid }) => kid).sort();
  let early;

  async function eitherVerifiesTheOther(here, there) {
    const user = await signIn(here.rp('wiki'));
    await there.verify(user.id_token);
    await there.verify(user.access_token);
    await assertSignedIn(there.rp('wiki'), user);
  }

  test('step 1: a new key is published, and signs nothing even if it is listed first', async () => {
    early = await signIn(wiki);
    await rollOut({ keys: [...published(newKeys), ...oldKeys] }, eitherVerifiesTheOther);
    assert.deepEqual(await jwksKids(), ['new-0', 'new-1', 'old-0', 'old-1']);
    assert.deepEqual(signers(await signIn(wiki)), ['old-0', 'old-1']);
  });

  test('step 2: the new key signs, and what the old one signed still holds', async () => {
    await rollOut({ keys: [...newKeys, ...published(oldKeys)] }, eitherVerifiesTheOther);
    await op.verify(early.id_token);
    codeOf(await wiki.start({ prompt: 'none', id_token_hint: early.id_token }, { browser: early.browser }));
    early = { ...(await assertSignedIn(wiki, early)), old: early };
    assert.deepEqual(signers(early), ['new-0', 'new-1']);
  });

  test('step 3: the old key goes, with its tokens, and nobody is signed out', async () => {
    await rollOut({ keys: newKeys }, eitherVerifiesTheOther);
    assert.deepEqual(await jwksKids(), ['new-0', 'new-1']);
    assertError(await op.userinfo(early.old.access_token), 401, 'invalid_token');
    assertErrorPage(await logOut(op, early.old), 400, 'invalid_request');
    await assertSignedIn(wiki, early);
  });
});

describe('sealing secrets', () => {
  const [oldSecret, newSecret] = [SEALING_SECRET, makeSecret()];
  let active, idle, kept, revoked, late;

  async function eitherOpensTheOthers(here, there) {
    // A form, a code, a session, tokens and records all cross over.
    let replica = here;
    const crossing = op.via(() => ({ port: replicas[replica === first ? 0 : 1].envoy.port })).rp('wiki');
    const form = await crossing.start();
    replica = there;
    ok(await here.rp('wiki').redeem(codeOf(await form.signIn())));
    assert.equal(await there.rp('job').isActive(ok(await here.rp('job').clientCredentials()).access_token), true);

    active = await assertSignedIn(here.rp('wiki'), active);
    ok(await here.rp('kept').refresh(kept.refresh_token));
    assert.equal(await here.rp('job').isActive(revoked), false);
  }

  test('step 1: every replica learns the new secret, second in the list', async () => {
    [active, idle, kept] = [await signIn(wiki), await signIn(wiki, 'bob'), await signIn(op.rp('kept'))];
    revoked = ok(await op.rp('job').clientCredentials()).access_token;
    ok(await op.rp('job').revoke(revoked));
    await rollOut({ sealing_secrets: [oldSecret, newSecret] }, eitherOpensTheOthers);
  });

  test('step 2: the new secret seals, and nobody is signed out', async () => {
    await rollOut({ sealing_secrets: [newSecret, oldSecret] }, eitherOpensTheOthers);
    codeOf(await authorizeSilently(wiki, idle.browser));
    late = await signIn(wiki, 'carol');
  });

  test('step 3: the old secret goes, and ends only what it sealed last', async () => {
    await rollOut(
      { sealing_secrets: [newSecret] },
      async (here) => (late = await assertSignedIn(here.rp('wiki'), late)),
    );
    ok(await wiki.refresh(active.refresh_token));
    assertCallbackError(await authorizeSilently(wiki, active.browser), 'login_required');
    await assertSignedOut(wiki, idle);
    assertError(await op.rp('kept').refresh(kept.refresh_token), 400, 'invalid_grant');
  });

  test('someone whose cookies no longer open simply signs in again', async () => {
    ok(await wiki.redeem(await wiki.code({}, { browser: idle.browser, user: 'bob' })));
  });
});

describe('client secrets', () => {
  const [oldSecret, newSecret] = [wiki.secret, makeSecret()];
  const digest = `sha256:${sha256(newSecret, 'hex')}`;
  const accepting = (...secrets) => ({ rps: [wikiApp({ client_secret: secrets })] });
  let user;

  const worksWith = (secret) => async (here) => {
    user = await assertSignedIn(here.rp('wiki', { client_secret: secret }), user);
  };

  test('step 1: the new secret is added, and the application goes on with the old', async () => {
    user = await signIn(wiki);
    assertError(await op.rp('wiki', { client_secret: newSecret }).refresh(user.refresh_token), 401, 'invalid_client');
    await rollOut(accepting(oldSecret, digest), worksWith(oldSecret));
  });

  test('steps 2 and 3: the application changes over, keeps its grants, and the old secret goes', async () => {
    await rollOut(accepting(digest), worksWith(newSecret));
    assertError(await wiki.refresh(user.refresh_token), 401, 'invalid_client');
  });
});
