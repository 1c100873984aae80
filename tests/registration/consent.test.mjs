// The consent page, and where errors go before and after it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { assertCallbackError, assertError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { approvedDevice, DEVICE_GRANT, poll } from '../support/flows.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { ask, asksForConsent, CALLBACK, DEFAULTS, newClient, RESOURCE, tokensOf } from './clients.mjs';

const OTHER = 'https://other.example/';
const texts = {
  en: { scopes: { 'mcp:tools': 'Use <the> tools' }, resources: { [`${RESOURCE}/`]: 'The tool server' } },
  sv: { consent_allow: 'Tillåt', scopes: { 'mcp:admin': 'Förvalta' } },
};
const { op, pipes, envoy } = await useSharedStack({
  pipes: { roles: ({ subject }) => (subject === 'mallory' ? refuse('no') : {}) },
  config: {
    branding: { texts },
    rps: [
      app('wiki'),
      app('partner', { client_name: 'Partner', require_consent: true, resources: RESOURCE }),
      app('tv', { require_consent: true, grant_types: DEVICE_GRANT }),
    ],
    registration: {
      dynamic: true,
      defaults: { ...DEFAULTS, resources: [RESOURCE, OTHER], redirect_on_error: true, authorization: { pipe_id: 'roles' } },
    },
  },
});
const TOOLS = { scope: 'mcp:tools', resource: RESOURCE };

/** A client, and a browser whose user has allowed it `TOOLS`. */
async function agreed(metadata) {
  const [rp, browser] = [await newClient(op, metadata), op.browser()];
  return { rp, browser, tokens: await tokensOf(rp, TOOLS, { browser }) };
}

describe('the page', () => {
  test("shows who asks, for whom, for what and where to, in the operator's words", async () => {
    const rp = await newClient(op);
    const { words } = await ask(rp, { scope: 'mcp:tools mcp:admin root', resource: RESOURCE });
    for (const shown of ['Agent', '(unverified)', 'alice@example.com', 'Use <the> tools', 'mcp:admin', 'The tool server', RESOURCE, CALLBACK]) {
      assert.ok(words.includes(shown), `${shown} in ${words}`);
    }
    assert.doesNotMatch(words, /root|this device/);
    assert.match((await ask(rp, { ui_locales: 'sv' })).words, /Use <the> tools[^]*Förvalta[^]*Tillåt/);
  });

  for (const [uri, shown] of [['http://localhost:3000/cb', 'localhost:3000'], ['evil://claude.ai/cb', 'evil:']]) {
    test(`names ${uri} as ${shown}, a program on this device`, async () => {
      const page = await ask(await newClient(op, { redirect_uris: [uri] }));
      assert.equal(page.find('strong').text, shown);
      assert.match(page.words, /this device/);
    });
  }

  test('takes a name as text, on one line, and marks it on the sign-in page too', async () => {
    const rp = await newClient(op, { client_name: '<img src=x>\n\u202e{app}\u2069 $&' });
    const consent = await ask(rp);
    const signIn = await op.browser().open(rp.authorizeUrl({ code_challenge: 'A'.repeat(43), code_challenge_method: 'S256' }));
    for (const page of [consent, signIn]) {
      assert.ok(page.words.includes('\u2068<img src=x> {app} $&\u2069 (unverified)'), page.words);
      assert.equal(page.find('img'), undefined);
    }
    assert.match((await ask(await newClient(op, { client_name: ' ' }))).words, /An application with no name asks/);
  });

  test('cannot be framed or cached', async () => {
    const { headers } = await ask(await newClient(op));
    assertHas(headers, { 'x-frame-options': 'DENY', 'cache-control': 'no-store' });
    assert.match(headers['content-security-policy'], /frame-ancestors 'none'/);
  });

  test('cannot be answered from another site or browser, by a link, or with no decision', async () => {
    const browser = op.browser();
    const page = await ask(await newClient(op), {}, { browser });
    const { action, fields } = page.form('decision');
    for (const site of ['cross-site', 'same-site']) {
      assertErrorPage(await page.submit({ decision: 'allow' }, { headers: { 'sec-fetch-site': site } }), 400, 'another site');
    }
    const { browser: victim } = await agreed();
    assertErrorPage(await victim.open(action, { form: { ...fields, decision: 'allow' } }), 400, 'another browser');
    assertErrorPage(await browser.open(op.url('login', { ...fields, decision: 'allow' })), 400);
    assertErrorPage(await page.submit({ decision: 'maybe' }), 400, 'allow or deny');
    codeOf(await page.press('decision', 'allow'));
  });

  test('gives nothing once its user has signed out, or another has signed in', async () => {
    const [rp, browser] = [await newClient(op), op.browser()];
    const page = await ask(rp, {}, { browser });
    await (await browser.open(op.url('logout'))).submit();
    assert.ok((await page.press('decision', 'allow')).asksForPassword);
    await op.rp('wiki').signIn({}, { browser, user: 'bob' });
    assert.match((await page.press('decision', 'allow')).words, /Allow access[^]*bob@example\.com/);
  });

  test('Allow and Deny are audited, and Deny goes back with access_denied and the state', async () => {
    const rp = await newClient(op);
    const denied = await (await ask(rp, { state: 's', ...TOOLS })).press('decision', 'deny');
    assertCallbackError(denied, 'access_denied');
    assertHas(denied.callback, { state: 's', iss: op.issuer });
    await tokensOf(rp, TOOLS);
    for (const name of ['denial', 'consent']) {
      const event = envoy.auditEvents.find(({ event, client_id }) => event === name && client_id === rp.id);
      assertHas(event, { subject: 'alice', client_name: 'Agent', redirect_uri: CALLBACK, scope: 'mcp:tools' });
    }
  });
});

describe('a consent', () => {
  test('is remembered for the session, also under prompt=none and after prompt=login', async () => {
    const { rp, browser } = await agreed();
    for (const prompt of [undefined, 'none', 'login']) codeOf(await ask(rp, { ...TOOLS, prompt }, { browser }));
    assert.ok(asksForConsent(await ask(rp, TOOLS)));
  });

  test('does not cover more scope, another resource, another URI or another client', async () => {
    const { rp, browser } = await agreed({ redirect_uris: [CALLBACK, 'https://evil.example/cb'] });
    for (const more of [{ scope: 'mcp:tools mcp:admin' }, { resource: OTHER }, { redirect_uri: 'https://evil.example/cb' }]) {
      assert.ok(asksForConsent(await ask(rp, { ...TOOLS, ...more }, { browser })));
      assertCallbackError(await ask(rp, { ...TOOLS, ...more, prompt: 'none' }, { browser }), 'consent_required');
    }
    assert.ok(asksForConsent(await ask(await newClient(op), TOOLS, { browser })));
  });

  test('is not added to another', async () => {
    const { rp, browser } = await agreed();
    await tokensOf(rp, { scope: 'mcp:admin', resource: OTHER }, { browser });
    codeOf(await ask(rp, TOOLS, { browser }));
    assert.ok(asksForConsent(await ask(rp, { scope: 'mcp:admin', resource: RESOURCE }, { browser })));
  });

  test('is asked for again by prompt=consent, where Deny withdraws it', async () => {
    const { rp, browser } = await agreed();
    await (await ask(rp, { ...TOOLS, scope: 'mcp:admin' }, { browser })).press('decision', 'deny');
    codeOf(await ask(rp, TOOLS, { browser }));
    codeOf(await (await ask(rp, { ...TOOLS, prompt: 'login consent', max_age: 0 }, { browser })).press('decision', 'allow'));
    await (await ask(rp, { ...TOOLS, prompt: 'consent' }, { browser })).press('decision', 'deny');
    assert.ok(asksForConsent(await ask(rp, TOOLS, { browser })));
  });

  test('is forgotten after 32 later ones, but a logout still ends its tokens', async () => {
    const { rp, browser, tokens } = await agreed();
    for (let n = 0; n < 32; n++) await tokensOf(await newClient(op), TOOLS, { browser });
    assert.ok(asksForConsent(await ask(rp, TOOLS, { browser })));
    const { refresh_token } = ok(await rp.refresh(tokens.refresh_token));
    await (await browser.open(op.url('logout', { client_id: rp.id }))).submit();
    assertError(await rp.refresh(refresh_token), 400, 'invalid_grant');
  });
});

describe('an error for a self-registered client', () => {
  for (const bad of [{ response_type: 'token' }, { scope: 'root' }, { code_challenge: undefined }, { max_age: 'x', prompt: 'none' }]) {
    test(`is a page for ${JSON.stringify(bad)}, signed in or not`, async () => {
      const { rp, browser } = await agreed();
      for (const options of [{}, { browser }]) assertErrorPage(await ask(rp, bad, options), 400);
    });
  }

  test('is a page when the sign-in is cancelled or fails, whatever redirect_on_error says', async () => {
    const rp = await newClient(op);
    const form = await rp.start({ code_challenge: 'A'.repeat(43), code_challenge_method: 'S256' });
    assertErrorPage(await form.press('cancel'), 403, 'access_denied');
    assertErrorPage(await pipes.answering('passwords', reply(500), () => form.signIn()), 503);
  });

  test('goes to the client under prompt=none, and once the user has agreed', async () => {
    const rp = await newClient(op);
    assertCallbackError(await ask(rp, { prompt: 'none' }), 'login_required');
    assertCallbackError(await (await ask(rp, {}, { user: 'mallory' })).press('decision', 'allow'), 'access_denied');
  });
});

describe('a listed application', () => {
  test('gets the page with require_consent, under its own name', async () => {
    const [partner, browser] = [op.rp('partner'), op.browser()];
    const page = await partner.authorize({ scope: 'openid email' }, { browser });
    assert.match(page.words, /Partner asks for access[^]*See your e-mail address/);
    assert.doesNotMatch(page.words, /unverified|registered itself/);
    const code = codeOf(await page.press('decision', 'allow'));
    assertError(await partner.redeem(code, { resource: RESOURCE }), 400, 'invalid_target');
    assert.ok(ok(await partner.redeem(code)).id_token);
    codeOf(await partner.start({}, { browser }));
    assertCallbackError(await partner.start({ response_type: 'token' }), 'unsupported_response_type');
  });

  test('gets none without it, even for prompt=consent', async () => {
    codeOf(await op.rp('wiki').authorize({ prompt: 'consent' }));
  });

  test("asks a device's user only once, on the page with its code", async () => {
    assert.ok(ok(await poll(op.rp('tv'), await approvedDevice(op.rp('tv')))).id_token);
  });
});
