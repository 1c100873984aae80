// What a change to `registration` does to the clients that exist, and what is wrong in one.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertError, assertErrorPage, codeOf, ok } from '../support/expect.mjs';
import { makeSecret, SEALING_SECRET } from '../support/keys.mjs';
import { BARE, check } from '../support/opctl.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';
import { allowed, ask, asksForConsent, clientAt, DEFAULTS, GUARD, newClient, statusAtGuard, tokensOf, usePublisher } from './clients.mjs';

const publisher = await usePublisher();
const registration = { dynamic: true, metadata_hosts: { 'clients.example': 'publisher' }, defaults: DEFAULTS };
const { op, reconfigure } = await useSharedStack({ clusters: { publisher: publisher.port }, config: { registration, guards: [GUARD] } });
const change = (settings) => reconfigure({ registration: { ...registration, ...settings } });

const dynamic = () => newClient(op);
const published = () => clientAt(op, publisher.publish());
const ELSEWHERE = String.raw`https://elsewhere\.example/.*`;

for (const [what, make, settings, refusal] of [
  ['blocking a dynamic client', dynamic, (rp) => ({ blocked_client_ids: rp.id }), [401, 'invalid_client']],
  ['blocking a document', published, (rp) => ({ blocked_client_ids: rp.id }), [401, 'invalid_client']],
  ['turning dynamic off', dynamic, () => ({ dynamic: false }), [401, 'invalid_client']],
  ['asking for initial access tokens', dynamic, () => ({ initial_access_tokens: 'x' }), [401, 'invalid_client']],
  ['taking a host off the list', published, () => ({ metadata_hosts: {} }), [401, 'invalid_client']],
  ['narrowing the patterns', dynamic, () => ({ redirect_uri_patterns: ELSEWHERE }), [400, 'invalid_grant']],
  ['blocking a redirect URI', published, () => ({ blocked_redirect_uri_patterns: String.raw`https://agent\.example/.*` }), [400, 'invalid_grant']],
]) {
  test(`${what} stops its pages, codes and tokens, until that is undone`, async () => {
    const rp = await make();
    const [tokens, form, page] = [await tokensOf(rp), await allowed(rp), await ask(rp)];
    await change(settings(rp));
    assertErrorPage(await ask(rp), 400);
    assertErrorPage(await page.press('decision', 'allow'), 400);
    assertError(await rp.redeem(form.code, form), ...refusal);
    assertError(await rp.refresh(tokens.refresh_token), ...refusal);
    assert.equal(await statusAtGuard(op, tokens.access_token), 401);
    await change();
    assert.equal(await statusAtGuard(op, ok(await rp.refresh(tokens.refresh_token)).access_token), 200);
  });
}

test('new defaults apply to an old client, and an open page grants no more than it showed', async () => {
  const [rp, other] = [await dynamic(), await dynamic()];
  const [tokens, page] = [await tokensOf(rp), await ask(rp)];
  await change({ blocked_client_ids: other.id, defaults: { ...DEFAULTS, scopes: ['mcp:tools', 'mcp:new'] } });
  assert.equal(ok(await rp.refresh(tokens.refresh_token)).scope, 'mcp:tools');
  const again = await page.press('decision', 'allow');
  assert.match(again.words, /mcp:new/);
  codeOf(await again.press('decision', 'allow'));
});

test('a client lasts as long as the secret that sealed it is listed', async () => {
  await change();
  const [rp, next] = [await newClient(op, { token_endpoint_auth_method: 'client_secret_basic' }), makeSecret()];
  await reconfigure({ sealing_secrets: [next, SEALING_SECRET] });
  assert.ok((await tokensOf(rp)).access_token);
  await reconfigure({ sealing_secrets: [next] });
  assertError(await rp.refresh('x'), 401, 'invalid_client');
  assert.ok(asksForConsent(await ask(await dynamic())));
});

describe('opctl check', () => {
  const said = (settings) => {
    const { stdout, stderr, status } = check(`${BARE}\nregistration: ${JSON.stringify(settings)}\n`, { flags: ['--allow-unset'] });
    return `${status} ${stdout}${stderr}`;
  };
  for (const [settings, expected] of [
    [{ dynamic: true, redirect_uri_patterns: '(' }, /^1 [^]*redirect_uri_patterns\[0\]: is not a regular expression/],
    [{ metadata_hosts: { 'https://claude.ai': 'claude' } }, /^1 [^]*must be under a host/],
    [{ dynamic: true, defaults: { client_secret: 'x' } }, /^1 [^]*defaults\.client_secret: unknown setting/],
    [{ dynamic: true, defaults: { grant_types: ['authorization_code', 'client_credentials'] } }, /^1 [^]*defaults\.grant_types: must have/],
    [{ dynamic: true, defaults: { require_consent: false } }, /^1 [^]*require_consent: is always true/],
    [{ dynamic: true, defaults: { pipe_id: 'nope' } }, /^1 [^]*defaults\.pipe_id: no pipe/],
    [{}, /^0 [^]*lets no client in/],
    [{ dynamic: true, redirect_uri_patterns: String.raw`https://.*\.example\.com/cb` }, /^0 [^]*any host/],
    [{ metadata_hosts: { 'claude.ai': 'claude' }, initial_access_tokens: 'x' }, /^0 [^]*no effect/],
  ]) {
    test(`names what is wrong in ${JSON.stringify(settings)}`, () => assert.match(said(settings), expected));
  }
});
