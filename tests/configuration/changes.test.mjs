// What a change of configuration does to what was issued before it. docs/changes.md has the table.
import assert from 'node:assert/strict';
import { after, beforeEach, describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { ClientKey } from '../support/client-key.mjs';
import { assertCallbackError, assertError, assertHas, codeOf, ok } from '../support/expect.mjs';
import { makeSecret } from '../support/keys.mjs';
import { MockUpstream } from '../support/mock-upstream.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { KEPT_BY_PIPES, tokenKeeper } from '../support/token-keeper.mjs';
import { now, untilAfter } from '../support/wait.mjs';

const API = 'https://api.example/orders';
const upstream = new MockUpstream('https://corp.example');
const server = await upstream.listen();
after(server.stop);

const PASSWORDS = { id: 'password', type: 'password', pipe_id: 'passwords', acr: 'basic', amr: 'pwd', app_tag: 'staff' };
const CORP = { id: 'corp', type: 'oidc', issuer: upstream.issuer, cluster: 'corp', app_tag: 'partners', ...upstream.client };
const SPARE = { id: 'spare', type: 'password', pipe_id: 'passwords' };
const scopes = ['openid', 'email', 'offline_access', 'orders'];

const { op, reconfigure } = await useSharedStack({
  pipes: tokenKeeper(),
  clusters: { corp: server.port },
  config: {
    enable_refresh_token: true,
    authenticators: [PASSWORDS, CORP],
    rps: [
      app('wiki', { app_tag: 'staff', scopes, resources: API }),
      app('vault', { app_tag: 'staff', scopes, ...KEPT_BY_PIPES }),
      app('portal', { app_tag: 'partners' }),
    ],
  },
});
const [wiki, vault, portal] = ['wiki', 'vault', 'portal'].map((id) => op.rp(id));
beforeEach(() => reconfigure({}));

/** The settings of the applications, with `changes` to each. */
const everyRp = (changes) => ({ rps: op.config.rps.map((rp) => ({ ...rp, ...changes })) });
const assertRefused = (response) => assertError(response, 400, 'invalid_grant');
const logOut = ({ id_token }) => op.browser().open(op.url('logout', { id_token_hint: id_token }));

/** A session, with tokens and an unredeemed code. */
async function signedIn(rp, parameters) {
  const browser = op.browser();
  if (rp === portal) {
    const { location } = await rp.start({}, { browser });
    await browser.open(upstream.approve(location, { claims: { hd: 'example.com' } }));
  }
  return { rp, browser, ...(await rp.signIn(parameters, { browser })), code: await rp.code(parameters, { browser }) };
}

async function assertAllEnded({ rp, browser, code, access_token, refresh_token }) {
  assert.equal(await rp.isActive(access_token), false);
  assert.equal(await rp.isActive(refresh_token), false);
  assertRefused(await rp.refresh(refresh_token));
  assertRefused(await rp.redeem(code));
  assert.equal((await rp.start({ prompt: 'none' }, { browser })).callback.code, undefined);
}

describe('sessions, codes and tokens end when their authenticator', () => {
  const envoy = { id: 'password', type: 'envoy', subject: 'connection.uri_san_peer_certificate' };
  for (const [what, authenticators] of Object.entries({
    'is removed': [SPARE, CORP],
    'is no longer offered to the application': [{ ...PASSWORDS, app_tag: 'others' }, SPARE, CORP],
    'becomes one of another type': [envoy, CORP],
    'gets a prefix that their subject lacks': [{ ...PASSWORDS, subject_prefix: 'staff:' }, CORP],
    'loses their subject to the prefix of another': [PASSWORDS, { ...CORP, subject_prefix: 'al' }],
  })) {
    test(what, async () => {
      const users = [await signedIn(wiki), await signedIn(vault, { scope: 'openid offline_access' })];
      await reconfigure({ authenticators });
      for (const user of users) await assertAllEnded(user);
    });
  }

  for (const [what, changes] of Object.entries({
    'points to another upstream': { issuer: 'https://other.example' },
    'requires a claim that the user lacked': { required_claims: { hd: 'example.org' } },
  })) {
    test(what, async () => {
      const user = await signedIn(portal);
      await reconfigure({ authenticators: [PASSWORDS, { ...CORP, ...changes }] });
      await assertAllEnded(user);
    });
  }
});

test('they go on when another authenticator goes, or their own changes in ways that the user meets', async () => {
  const user = await signedIn(portal);
  await reconfigure({ authenticators: [{ ...SPARE, app_tag: 'staff' }, { ...CORP, label: 'New', required_claims: { hd: 'example.com' } }] });
  ok(await portal.refresh(user.refresh_token));
  codeOf(await portal.start({ prompt: 'none' }, user));
});

test('undoing a change restores what it ended, but not what was revoked meanwhile', async () => {
  const [kept, revoked] = [await signedIn(wiki), await signedIn(wiki)];
  await reconfigure({ authenticators: [SPARE, CORP] });
  ok(await wiki.revoke(revoked.access_token));
  await reconfigure({});
  assert.deepEqual([await wiki.isActive(kept.access_token), await wiki.isActive(revoked.access_token)], [true, false]);
});

test('a new acr or amr upgrades no earlier sign-in', async () => {
  const user = await signedIn(wiki);
  await reconfigure({ authenticators: [{ ...PASSWORDS, acr: 'mfa', amr: ['pwd', 'otp'] }, CORP] });
  for (const { id_token } of [await wiki.signIn({}, user), ok(await wiki.refresh(user.refresh_token))]) {
    assertHas(decodeJwt(id_token), { acr: 'basic', amr: ['pwd'] });
  }
  assertCallbackError(await wiki.start({ acr_values: 'mfa', prompt: 'none' }, user), 'login_required');
  assertHas(decodeJwt((await wiki.signIn({ acr_values: 'mfa' }, user)).id_token), { acr: 'mfa', amr: ['pwd', 'otp'] });
});

describe('without offline_access, an older grant no longer outlives', () => {
  const withoutOffline = everyRp({ scopes: ['openid', 'email'] });
  for (const rp of [wiki, vault]) {
    test(`a later logout, at ${rp.id}`, async () => {
      const user = await signedIn(rp, { scope: 'openid offline_access' });
      await reconfigure(withoutOffline);
      const tokens = ok(await rp.refresh(user.refresh_token));
      assert.equal(tokens.scope, 'openid');
      await logOut(user);
      await assertAllEnded({ ...user, ...tokens });
      await reconfigure({});
      assertRefused(await rp.refresh(tokens.refresh_token));
    });

    test(`an earlier logout, at ${rp.id}`, async () => {
      const user = await signedIn(rp, { scope: 'openid offline_access' });
      await logOut(user);
      await reconfigure(withoutOffline);
      await assertAllEnded(user);
    });
  }
});

describe('scopes and resources', () => {
  test('that are taken away leave the next token, while a live one keeps them', async () => {
    const user = await signedIn(wiki, { scope: 'openid email orders' });
    await reconfigure(everyRp({ scopes: ['openid', 'email'] }));
    assert.equal(ok(await wiki.introspect(user.access_token)).scope, 'openid email orders');
    assert.equal(ok(await wiki.introspect(user.refresh_token)).scope, 'openid email');
    assert.equal(ok(await wiki.refresh(user.refresh_token, { scope: 'openid email orders' })).scope, 'openid email');
  });

  test('of which none is left give no token', async () => {
    const users = [await signedIn(wiki, { scope: 'orders' }), await signedIn(vault, { scope: 'orders' })];
    const forApi = await signedIn(wiki, { resource: API });
    await reconfigure(everyRp({ scopes: 'openid', resources: undefined }));
    for (const { rp, refresh_token, code } of users) {
      assertRefused(await rp.refresh(refresh_token));
      assertRefused(await rp.redeem(code));
      assert.equal(await rp.isActive(refresh_token), false);
    }
    assertError(await wiki.refresh(forApi.refresh_token), 400, 'invalid_target');
  });

  test('that are added do not widen a grant', async () => {
    const user = await signedIn(wiki, { scope: 'openid admin' });
    await reconfigure(everyRp({ scopes: [...scopes, 'admin'] }));
    assertError(await wiki.refresh(user.refresh_token, { scope: 'openid admin' }), 400, 'invalid_scope');
    assert.equal(ok(await wiki.refresh(user.refresh_token)).scope, 'openid');
  });
});

describe("an application's", () => {
  test('refresh tokens stop when they are turned off, however that is written', async () => {
    const user = await signedIn(wiki);
    await reconfigure({ enable_refresh_token: false });
    assertError(await wiki.refresh(user.refresh_token), 400, 'unauthorized_client');
    await reconfigure(everyRp({ enable_refresh_token: false, grant_types: ['authorization_code', 'refresh_token'] }));
    assertRefused(await wiki.refresh(user.refresh_token));
    assert.equal(await wiki.isActive(user.refresh_token), false);
  });

  test('refresh tokens end when pipes begin or cease to keep them, and a replaced one does not come back', async () => {
    const [own, kept] = [await signedIn(wiki), await signedIn(vault)];
    ok(await vault.refresh(kept.refresh_token));
    const [a, b, c] = op.config.rps;
    await reconfigure({ rps: [{ ...a, ...KEPT_BY_PIPES }, { ...b, refresh_token_resolve_pipe_id: undefined }, c] });
    for (const { rp, refresh_token } of [own, kept]) assertRefused(await rp.refresh(refresh_token));
  });

  for (const [what, changes] of Object.entries({
    'its redirect URI has been removed': { redirect_uri: 'https://wiki.example/new' },
    'it has no challenge, and PKCE is now required': { require_pkce: true },
  })) {
    test(`code is refused if ${what}`, async () => {
      const user = await signedIn(wiki);
      await reconfigure(everyRp(changes));
      assertRefused(await wiki.redeem(user.code));
      ok(await wiki.refresh(user.refresh_token));
    });
  }

  test('new demands on the client hold from the next refresh', async () => {
    const anonymous = op.rp('wiki', { client_secret: undefined });
    const [byPkce, bySecret] = [await anonymous.signIn(), await wiki.signIn()];
    const client_secret = makeSecret();
    await reconfigure(everyRp({ client_secret, require_client_authentication: true, dpop_bound_access_tokens: true }));
    const renewed = op.rp('wiki', { client_secret });
    assertError(await anonymous.refresh(byPkce.refresh_token), 401, 'invalid_client');
    assertError(await wiki.refresh(bySecret.refresh_token), 401, 'invalid_client');
    assertError(await renewed.refresh(bySecret.refresh_token), 400, 'invalid_dpop_proof');
    for (const { refresh_token } of [byPkce, bySecret]) {
      ok(await renewed.refresh(refresh_token, {}, new ClientKey().proof(op.url('token'))));
    }
  });

  test('claim maps hold at once, but a grant keeps its sub, and a new sub comes with a new sid', async () => {
    const user = await signedIn(wiki);
    await reconfigure({ use_jwt_access_tokens: true, access_token_claims: { sub: '${exports.email}', name: '${exports.name}' } });
    assertHas(ok(await wiki.introspect(user.access_token)), { sub: 'alice', name: 'User alice' });
    const { sid } = decodeJwt(user.id_token);
    assertHas(decodeJwt(ok(await wiki.refresh(user.refresh_token)).access_token), { sub: 'alice', sid });
    const later = decodeJwt((await wiki.signIn({}, user)).id_token);
    assert.ok(later.sub === 'alice@example.com' && later.sid !== sid, JSON.stringify(later));
  });
});

test('a doubtful setting is logged once, as a warning, and works as it is written', async () => {
  const redirect_uri = ['https://wiki.example/*', 'http://wiki.example/callback'];
  const log = await reconfigure({ rps: [{ ...op.config.rps[0], redirect_uri }] });
  const warnings = log.match(/(?<=\[warning\].*configuration warning: ).*/g);
  assert.equal(warnings.length, 2, log);
  assert.match(warnings.join('\n'), /rps\[0\].redirect_uri\[0\]: .*wildcard/);
  await op.rp('wiki', { redirect_uri: redirect_uri[1] }).signIn();
});

describe('lifetimes', () => {
  test('a shorter session holds at once, and tokens keep the lifetimes that they were given', async () => {
    const user = await signedIn(wiki);
    await reconfigure({ ttl: { session: 1, code: 1, access_token: 1, refresh_token: 1 } });
    await untilAfter(now() + 1);
    assertCallbackError(await wiki.start({ prompt: 'none' }, user), 'login_required');
    assert.equal(await wiki.isActive(user.access_token), true);
    ok(await wiki.refresh(user.refresh_token));
  });
});
