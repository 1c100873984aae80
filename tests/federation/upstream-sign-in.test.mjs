// The `oidc` authenticator with an upstream that behaves.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertErrorPage, assertHas, codeOf } from '../support/expect.mjs';
import { MockUpstream, upstreamKey } from '../support/mock-upstream.mjs';
import { app } from '../support/stack.mjs';
import { now } from '../support/wait.mjs';
import { claimsFrom, useFederation } from './federation.mjs';

const { op, pipes, ...links } = await useFederation(
  {
    corp: { acr: 'corporate', amr: ['mfa'], label: 'Example Corp', rp: { pipe_id: 'profile' } },
    partner: { scopes: ['groups'], authorization_parameters: { domain_hint: 'example.com' } },
    userinfo: { userinfo: true },
    byEmail: { subject: '${item.email}' },
    byTenant: { subject: '${item.tid}/${item.oid}', subject_prefix: 'staff|' },
    publicClient: { client_secret: undefined },
    toldToPost: {
      token_endpoint_auth_method: 'client_secret_post',
      metadata: { token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post'] },
    },
    withQueries: {
      upstream: new MockUpstream('https://b2c.example', {
        authorization_endpoint: 'https://b2c.example/authorize?p=staff',
        token_endpoint: 'https://b2c.example/token?p=staff',
      }),
    },
    algorithms: {},
  },
  {
    pipes: { profile: () => ({ desk: '4F' }) },
    config: {
      id_token_claims: { email: '${exports.email}', groups: '${exports.groups}', desk: '${item.desk}' },
      authenticators: [{ id: 'password', type: 'password', pipe_id: 'passwords', app_tag: 'local' }],
      rps: [app('portal', { app_tag: ['corp', 'partner', 'local'] }), app('local', { app_tag: 'local' })],
    },
  },
);
const { corp, partner } = links;
const portal = op.rp('portal');

describe('the request to the upstream', () => {
  test('is a code flow with PKCE, and a state and nonce of its own', async () => {
    const asked = { state: 'of-the-application', nonce: 'of-the-application' };
    const [first, second] = [await corp.leave(asked), await corp.leave(asked)];
    const { state, nonce, code_challenge, ...rest } = first.sent;
    assert.deepEqual(rest, {
      response_type: 'code',
      client_id: 'gateway',
      redirect_uri: `${op.issuer}/login/corp/callback`,
      scope: 'openid profile email',
      code_challenge_method: 'S256',
    });
    const all = [state, nonce, code_challenge, second.sent.state, second.sent.nonce, second.sent.code_challenge];
    assert.equal(new Set(all).size, all.length);
    for (const value of all) assert.match(value, /^[\w-]{22,64}$/);
  });

  test("has the configured scopes and parameters, and none of the application's own", async () => {
    const { sent } = await partner.leave({ scope: 'openid phone', domain_hint: 'other.example', tenant: '7' });
    assertHas(sent, { scope: 'openid groups', domain_hint: 'example.com', tenant: undefined });
  });

  for (const [asked, sent] of [
    [{ login_hint: 'carol+1@example.com' }, { login_hint: 'carol+1@example.com' }],
    [{ ui_locales: 'sv en' }, { ui_locales: 'sv en' }],
    [{ max_age: '300' }, { max_age: '300', prompt: undefined }],
    [{ prompt: 'none' }, { prompt: 'none' }],
    [{ prompt: 'login' }, { prompt: 'login', max_age: '0' }],
    [{ prompt: 'login consent' }, { prompt: 'login' }],
    [{ prompt: 'consent' }, { prompt: undefined }],
    [{ prompt: 'select_account', login_hint: 'carol' }, { prompt: 'select_account', login_hint: undefined }],
  ]) {
    test(`passes ${JSON.stringify(asked)} on as ${JSON.stringify(sent)}`, async () => {
      assertHas((await corp.leave(asked)).sent, sent);
    });
  }

  test("keeps the query of the upstream's endpoints", async () => {
    const { sent, comeBack } = await links.withQueries.leave();
    assert.equal(sent.p, 'staff');
    codeOf(await comeBack());
  });
});

describe('a sign-in', () => {
  test("ends in the provider's own ID token, with only the claims that are mapped", async () => {
    const claims = { email: 'carol@example.com', groups: ['staff'], salary: 1, acr: 'theirs', sid: 'theirs' };
    const token = await corp.signIn({ claims }, { nonce: 'n-1' });
    assertHas(token, { sub: 'corp:carol', nonce: 'n-1', acr: 'corporate', amr: ['mfa'], desk: '4F' });
    assertHas(token, { email: 'carol@example.com', groups: ['staff'], salary: undefined });
    assert.notEqual(token.sid, 'theirs');
  });

  test("gives pipes the upstream's claims, which cannot pose as the request", async () => {
    const claims = { email: 'carol@example.com', client_id: 'admin', subject: 'root' };
    await corp.signIn({ claims, tokens: { access_token: 'upstream-token' } });
    const { input } = pipes.lastCall('profile');
    assertHas(input, { subject: 'corp:carol', client_id: 'corp', email: 'carol@example.com', 'exports.subject': 'root' });
    assert.doesNotMatch(JSON.stringify(input), /upstream-token|oidc_/);
  });

  test('starts a session, which counts only where its authenticator is offered', async () => {
    const browser = op.browser();
    const { sid } = await corp.signIn({}, {}, { browser });
    assertHas(await claimsFrom(portal, await portal.start({ prompt: 'none' }, { browser })), { sub: 'corp:carol', sid });
    await partner.assertNoSession(browser);
  });

  test('may start at the chooser', async () => {
    const browser = op.browser();
    const chooser = await portal.start({}, { browser });
    assert.equal(chooser.find('button[value=corp]').text, 'Example Corp');
    const { location } = await chooser.press('authenticator', 'partner');
    assert.equal((await claimsFrom(portal, await browser.open(partner.upstream.approve(location)))).sub, 'partner:carol');
  });

  test('succeeds under prompt=none when the upstream has a session', async () => {
    assert.equal((await corp.signIn({}, { prompt: 'none' })).sub, 'corp:carol');
  });

  for (const [name, length] of [['a 2,000-byte state', 2000], ['the largest request', 7900]]) {
    test(`carries ${name} with a short URL and cookies that browsers keep`, async () => {
      const state = 's'.repeat(length);
      const { page, comeBack } = await corp.leave({ state });
      assert.ok(page.location.length < 500, page.location);
      for (const cookie of page.headers['set-cookie']) assert.ok(cookie.length <= 4096);
      const end = await comeBack();
      codeOf(end);
      assert.equal(end.callback.state, state);
    });
  }

  test('takes a user in 500 groups, and leaves only short cookies behind', async () => {
    const browser = op.browser();
    const groups = Array.from({ length: 500 }, () => crypto.randomUUID());
    assert.deepEqual((await corp.signIn({ claims: { groups } }, {}, { browser })).groups, groups);
    assert.ok(browser.jar.getCookieStringSync(op.url('authorize')).length < 400);
  });

  test('still works after 100 abandoned ones, whose cookies do not pile up', async () => {
    const browser = op.browser();
    for (let count = 0; count < 100; count++) {
      await corp.leave({ state: 's'.repeat(500) }, { browser });
      assert.ok(browser.jar.getCookieStringSync(op.url('authorize')).length < 16 * 1024);
    }
    assert.equal((await corp.signIn({}, {}, { browser })).sub, 'corp:carol');
  });

  for (const [when, inTurn] of [['one after the other', true], ['at the same moment', false]]) {
    test(`works in two tabs that were opened ${when}`, async () => {
      const browser = op.browser();
      const open = (state) => corp.leave({ state }, { browser });
      const [one, two] = inTurn ? [await open('one'), await open('two')] : await Promise.all([open('one'), open('two')]);
      for (const [state, tab] of Object.entries({ two, one })) {
        const end = await tab.comeBack();
        codeOf(end);
        assert.equal(end.callback.state, state);
      }
    });
  }

  test('verifies each supported algorithm', async () => {
    const { upstream } = links.algorithms;
    const kinds = { RS384: 'rsa', RS512: 'rsa', PS256: 'rsa', ES256: 'ec', EdDSA: 'ed25519' };
    upstream.keys = Object.entries(kinds).map(([alg, kind]) => upstreamKey(alg, { kind, alg }));
    for (const key of upstream.keys) assert.equal((await links.algorithms.signIn({ key })).sub, 'algorithms:carol');
  });

  for (const [name, script] of Object.entries({
    'no kid': () => ({ header: { kid: undefined } }),
    'an audience in a list': () => ({ claims: { aud: ['gateway'] } }),
    'two audiences and our azp': () => ({ claims: { aud: ['other', 'gateway'], azp: 'gateway' } }),
    'a clock 30 seconds ahead': () => ({ claims: { iat: now() + 30, nbf: now() + 30 } }),
    'an expiry 10 seconds ago': () => ({ claims: { iat: now() - 70, exp: now() - 10 } }),
    'times with fractions': () => ({ claims: { iat: now() + 0.25, exp: now() + 600.25 } }),
  })) {
    test(`accepts an ID token with ${name}`, async () => codeOf(await corp.roundTrip(script())));
  }
});

describe('the provider authenticates to the upstream', () => {
  for (const [how, link, usesBasic] of [
    ['with form-encoded Basic credentials by default', corp, true],
    ['in the form when told to', links.toldToPost, false],
    ['with PKCE alone when it has no secret', links.publicClient, false],
  ]) {
    test(how, async () => {
      await link.signIn();
      assert.equal('authorization' in link.upstream.requestsTo('token').at(-1).headers, usesBasic);
    });
  }
});

describe('userinfo', () => {
  test('is not read unless asked for', async () => {
    await partner.signIn();
    assert.deepEqual(partner.upstream.requestsTo('userinfo'), []);
  });

  test("adds claims, and the ID token's win", async () => {
    const script = { claims: { email: 'signed@example.com' }, userinfo: { email: 'other@example.com', groups: ['hr'] } };
    assertHas(await links.userinfo.signIn(script), { email: 'signed@example.com', groups: ['hr'] });
  });
});

describe('auth_time', () => {
  test("is the upstream's, however old, and the session still lasts", async () => {
    const [browser, auth_time] = [op.browser(), now() - 30 * 86_400];
    assertHas(await corp.signIn({ claims: { auth_time } }, {}, { browser }), { auth_time });
    assertHas(await claimsFrom(portal, await portal.start({}, { browser })), { auth_time });
  });

  test('is left out when the upstream gives none, and then meets no max_age', async () => {
    const browser = op.browser();
    assert.equal((await corp.signIn({}, {}, { browser })).auth_time, undefined);
    assertHas((await corp.leave({ max_age: 86_400 }, { browser })).sent, { max_age: '86400' });
  });

  test('is never in the future', async () => {
    assert.ok((await corp.signIn({ claims: { auth_time: now() + 50 } })).auth_time <= now());
  });

  test('decides whether a session meets max_age', async () => {
    const browser = op.browser();
    await corp.signIn({ claims: { auth_time: now() - 1000 } }, {}, { browser });
    codeOf(await corp.rp.start({ max_age: 2000 }, { browser }));
    const auth_time = now();
    assertHas(await corp.signIn({ claims: { auth_time } }, { max_age: 500 }, { browser }), { auth_time });
  });

  for (const asked of [{ prompt: 'login' }, { max_age: 0 }, { max_age: 300 }]) {
    test(`must show that the upstream honoured ${JSON.stringify(asked)}`, async () => {
      for (const auth_time of [undefined, now() - 1000]) {
        assertErrorPage(await corp.roundTrip({ claims: { auth_time } }, asked), 403, 'access_denied');
      }
      codeOf(await corp.roundTrip({ claims: { auth_time: now() } }, asked));
    });
  }
});

describe('the subject', () => {
  test('differs between two upstreams that give the same sub', async () => {
    assert.deepEqual([(await corp.signIn()).sub, (await partner.signIn()).sub], ['corp:carol', 'partner:carol']);
  });

  test('comes from its template, with a prefix only if one is set', async () => {
    const claims = { email: 'carol@example.com', tid: 'tenant', oid: 7 };
    assert.equal((await links.byEmail.signIn({ claims })).sub, 'carol@example.com');
    assert.equal((await links.byTenant.signIn({ claims })).sub, 'staff|tenant/7');
  });

  for (const [name, link, claims] of [
    ['has no value', links.byEmail, {}],
    ['lacks one of its parts', links.byTenant, { tid: 'tenant' }],
    ['is a list', links.byEmail, { email: ['carol@example.com'] }],
    ['is over 255 bytes', corp, { sub: 'c'.repeat(255) }],
    ["has another authenticator's prefix", links.byEmail, { email: 'corp:carol' }],
  ]) {
    test(`signs no one in if it ${name}`, async () => {
      assertErrorPage(await link.roundTrip({ claims }), 403, 'access_denied');
    });
  }

  test("of a password user cannot be an upstream user's", async () => {
    assertErrorPage(await op.rp('local').authorize({}, { user: 'corp:carol' }), 403, 'access_denied');
  });
});
