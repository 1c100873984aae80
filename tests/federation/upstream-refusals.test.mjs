// What the `oidc` authenticator must not take for a sign-in, and what it says instead.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { SignJWT, UnsecuredJWT } from 'jose';

import { assertCallbackError, assertErrorPage, codeOf } from '../support/expect.mjs';
import { encodePart, FIRST_KEY, upstreamKey } from '../support/mock-upstream.mjs';
import { hang, reply, reset, rubbish } from '../support/pipes.mjs';
import { now, until } from '../support/wait.mjs';
import { denialReason, useFederation } from './federation.mjs';

const { op, envoy, corp, other, strict, picky, flaky, slow } = await useFederation({
  corp: { userinfo: true },
  other: {},
  strict: { clock_skew: '1s', metadata: { authorization_response_iss_parameter_supported: true } },
  picky: { userinfo: true, required_claims: { email_verified: true, groups: 'staff' } },
  flaky: { userinfo: true },
  slow: { timeout: '1s' },
});

const ENCRYPTION_KEY = upstreamKey('for-encryption', { use: 'enc' });
const WEAK_KEY = upstreamKey('weak', { modulusLength: 1024 });
const STRANGER = upstreamKey(FIRST_KEY.kid);
corp.upstream.keys.push(ENCRYPTION_KEY, WEAK_KEY);

const asRoot = (jwt, claims) => jwt.replace(/\..*\./, `.${encodePart({ ...claims, sub: 'root' })}.`);
const hs256 = (secret) => (_, claims) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'HS256', kid: FIRST_KEY.kid }).sign(Buffer.from(secret));

async function assertDenied(link, script, reason) {
  const { browser, comeBack } = await link.leave();
  const page = await comeBack(script);
  assertErrorPage(page, 403, 'access_denied');
  assert.match(await denialReason(envoy, page), reason);
  await link.assertNoSession(browser);
}

describe('no one is signed in by an ID token', () => {
  for (const [name, script, reason] of [
    ['of another issuer', { claims: { iss: other.upstream.issuer } }, /its iss /],
    ['whose issuer has a slash more', { claims: { iss: `${corp.upstream.issuer}/` } }, /its iss /],
    ['whose issuer has no scheme', { claims: { iss: 'corp.example' } }, /its iss /],
    ['with no issuer', { claims: { iss: undefined } }, /its iss /],
    ['for another audience', { claims: { aud: 'another-client' } }, /its aud /],
    ['with no audience', { claims: { aud: undefined } }, /its aud /],
    ['for two audiences with no azp', { claims: { aud: ['gateway', 'another-client'] } }, /azp/],
    ["with another client's azp", { claims: { azp: 'another-client' } }, /azp/],
    ['with the wrong nonce', { claims: { nonce: 'from-another-sign-in' } }, /nonce/i],
    ['with no nonce', { claims: { nonce: undefined } }, /nonce/i],
    ['that expired before the allowed skew', { claims: { iat: now() - 600, exp: now() - 90 } }, /expired/i],
    ['that never expires', { claims: { exp: undefined } }, /exp/],
    ['that is not valid yet', { claims: { nbf: now() + 600 } }, /in the future/],
    ['issued in the future', { claims: { iat: now() + 600 } }, /in the future/],
    ['with no iat', { claims: { iat: undefined } }, /iat/],
    ['with no sub', { claims: { sub: undefined } }, /sub/],
    ['signed by a stranger under the right kid', { key: STRANGER }, /signature/],
    ['that points to its own key', { key: STRANGER, header: { jku: `${other.upstream.issuer}/jwks` } }, /signature/],
    ['whose claims were changed', { idToken: asRoot }, /signature/],
    ['with its signature cut off', { idToken: (jwt) => jwt.replace(/[^.]*$/, '') }, /signature|malformed/],
    ['with alg none', { idToken: (_, claims) => new UnsecuredJWT(claims).encode() }, /alg/],
    ['with HS256 and the client secret', { idToken: hs256(corp.upstream.client.client_secret) }, /alg/],
    ['with HS256 and the public key', { idToken: hs256(FIRST_KEY.publicKey.export({ type: 'spki', format: 'pem' })) }, /alg/],
    ["with another alg than its key's", { header: { alg: 'PS256' } }, /alg/],
    ['signed by an encryption key', { key: ENCRYPTION_KEY }, /no known key/],
    ['signed by a 1024-bit key', { key: WEAK_KEY }, /no known key/],
    ['with a critical extension', { header: { crit: ['policy'], policy: 'strict' } }, /crit/],
    ['that is no JWT', { tokens: { id_token: 'rubbish' } }, /not a signed JWT/],
    ['that is missing', { tokens: { id_token: undefined } }, /ID token/],
  ]) {
    test(name, () => assertDenied(corp, script, reason));
  }

  test('just past a clock_skew that was made narrower', () => assertDenied(strict, { claims: { exp: now() - 10 } }, /expired/i));

  test('when userinfo is about someone else', () => assertDenied(corp, { userinfo: { sub: 'root' } }, /userinfo/));
});

test('required_claims must all be there, as the value or in a list, in the ID token or in userinfo', async () => {
  codeOf(await picky.roundTrip({ claims: { email_verified: true, groups: 'staff' } }));
  codeOf(await picky.roundTrip({ claims: { email_verified: true }, userinfo: { groups: ['hr', 'staff'] } }));
  await assertDenied(picky, { claims: { email_verified: false, groups: ['staff'] } }, /email_verified/);
  await assertDenied(picky, { claims: { email_verified: true, groups: ['staff-alumni'] } }, /groups/);
  await assertDenied(picky, { claims: { email_verified: true } }, /groups/);
});

describe('no one is signed in by a callback', () => {
  async function assertIgnored(browser, url) {
    const redeemed = () => [corp, other].map(({ upstream }) => upstream.requestsTo('token').length);
    const before = redeemed();
    assertErrorPage(await browser.open(url), 400, 'invalid_request');
    assert.deepEqual(redeemed(), before);
  }

  test('in another browser, even one with a sign-in under way, and the right browser still can', async () => {
    const [mine, theirs] = [await corp.leave(), await corp.leave()];
    const url = mine.approve();
    for (const browser of [op.browser(), theirs.browser]) {
      await assertIgnored(browser, url);
      await corp.assertNoSession(browser);
    }
    codeOf(await mine.browser.open(url));
  });

  test('with a wrong state, or none', async () => {
    const { browser, approve, sent } = await corp.leave();
    for (const state of [undefined, 'rubbish', [...sent.state].reverse().join('')]) {
      await assertIgnored(browser, approve({ callback: { state } }));
    }
  });

  test("at another upstream's address", async () => {
    const { browser, approve } = await corp.leave();
    await assertIgnored(browser, approve().replace('/corp/', '/other/'));
  });

  test('that is opened again', async () => {
    const { browser, approve } = await corp.leave();
    const url = approve({ reusable: true });
    codeOf(await browser.open(url));
    await assertIgnored(browser, url);
  });

  test('that is replayed with a copy of the cookies, though the upstream takes its code again', async () => {
    const { browser, approve } = await corp.leave();
    const url = approve({ reusable: true });
    const copies = Array.from({ length: 8 }, () => Object.assign(op.browser(), { jar: browser.jar.cloneSync() }));
    const pages = await Promise.all(copies.map((copy) => copy.open(url)));
    assert.deepEqual(pages.map(({ status }) => status).sort(), [303, ...Array(7).fill(403)]);
  });

  test("with another sign-in's code", async () => {
    const [mine, theirs] = [await corp.leave(), await corp.leave()];
    const page = await mine.browser.open(theirs.approve({ callback: { state: mine.sent.state } }));
    assertErrorPage(page, 403, 'access_denied');
    assert.match(await denialReason(envoy, page), /refused the code/);
  });

  test('with no code', () => assertDenied(corp, { callback: { code: undefined } }, /no code/));

  test("with another issuer's iss", () => assertDenied(corp, { callback: { iss: other.upstream.issuer } }, /iss/));

  test('with no iss, from an upstream that promises one', async () => {
    await assertDenied(strict, { callback: { iss: undefined } }, /iss/);
    codeOf(await strict.roundTrip());
  });
});

/** Asserts that the failure is a page for one application, and is sent to the one with `redirect_on_error`. */
async function assertFollowsRedirectOnError(link, script, status, error) {
  const shown = await link.roundTrip(script);
  assertErrorPage(shown, status, error);
  const sent = await link.roundTrip(script, { state: 'mine' }, { rp: link.eagerRp });
  assertCallbackError(sent, error);
  assert.equal(sent.callback.state, 'mine');
  return { shown, sent };
}

describe('an upstream error follows redirect_on_error', () => {
  for (const [theirs, status, ours] of [
    ['access_denied', 403, 'access_denied'],
    ['interaction_required', 403, 'access_denied'],
    ['server_error', 503, 'temporarily_unavailable'],
    ['invalid_scope', 503, 'temporarily_unavailable'],
  ]) {
    test(`${theirs} becomes ${ours}, even beside a code, and only the log has its description`, async () => {
      const callback = { error: theirs, error_description: 'AADSTS50105: not assigned.\r\nTrace ID: 1' };
      const { shown, sent } = await assertFollowsRedirectOnError(corp, { callback }, status, ours);
      assert.doesNotMatch(shown.text + sent.location, /AADSTS/);
      assert.match(await denialReason(envoy, shown), /AADSTS50105/);
    });
  }

  test('so does a refused ID token', async () => {
    await assertFollowsRedirectOnError(corp, { claims: { nonce: 'wrong' } }, 403, 'access_denied');
  });

  for (const endpoint of ['token', 'userinfo']) {
    for (const [name, fault] of Object.entries({
      'answers 500': reply(500),
      'answers rubbish': rubbish,
      'resets the stream': reset,
      'answers 300 KiB': reply(200, JSON.stringify({ sub: 'carol', padding: 'x'.repeat(300 * 1024) })),
    })) {
      test(`so does an outage when ${endpoint} ${name}`, async () => {
        flaky.upstream.faults = { [endpoint]: fault };
        await assertFollowsRedirectOnError(flaky, {}, 503, 'temporarily_unavailable');
      });
    }
  }

  test('so does an outage when the token endpoint times out', async () => {
    slow.upstream.faults.token = hang;
    const { comeBack } = await until('discovery to beat the short time-out', () => slow.leave({}, { rp: slow.eagerRp }).catch(() => false));
    assertCallbackError(await comeBack(), 'temporarily_unavailable');
  });

  test('except under prompt=none, which never shows a page', async () => {
    for (const error of ['login_required', 'interaction_required', 'consent_required']) {
      assertCallbackError(await corp.roundTrip({ callback: { error } }, { prompt: 'none' }), 'login_required');
    }
  });
});

test("a client secret that the upstream refuses is an outage, not the user's fault, and the log names it", async () => {
  flaky.upstream.faults = { token: reply(401, '{"error": "invalid_client"}') };
  const page = await flaky.roundTrip();
  assertErrorPage(page, 503, 'temporarily_unavailable');
  assert.match(await denialReason(envoy, page), /invalid_client/);
});

test("the log holds none of the upstream's secrets, codes or tokens", async () => {
  await assertDenied(corp, { callback: { code: 'the-code' }, tokens: { access_token: 'the-token' }, userinfo: { sub: 'root' } }, /userinfo/);
  const { code_verifier } = corp.upstream.requestsTo('token').at(-1).form;
  for (const secret of ['the-code', 'the-token', code_verifier, corp.upstream.client.client_secret, 'eyJ']) {
    assert.ok(!envoy.log.includes(secret), secret);
  }
});
