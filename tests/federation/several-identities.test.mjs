// One browser with several identities: who each application gets, and when a session ends.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertHas, codeOf, ok } from '../support/expect.mjs';
import { serve } from '../support/servers.mjs';
import { app, useStack } from '../support/stack.mjs';
import { documentedFilter } from './examples.mjs';

// It vouches for whatever the test's `Authorization` header says: a user, and a badge.
const authz = await serve(({ headers }, response) => {
  const { user, badge } = JSON.parse(headers.authorization?.match(/^Test (.*)/)?.[1] ?? '{}');
  response.writeHead(200, { ...(user && { 'x-user': user }), ...(badge && { 'x-department': badge }) }).end();
});
const verified = (name) => `metadata.filter_metadata['envoy.filters.http.ext_authz'].${name}`;
const framed = (id, settings) => app(id, { frontchannel_logout_uri: `https://${id}.example/logout`, ...settings });

const { ops } = await useStack({
  before: [documentedFilter('ext_authz')],
  clusters: { authz: authz.port },
  issuers: {
    tagged: {
      enable_refresh_token: true,
      authenticators: ['staff', 'guests'].map((id) => ({
        id, type: 'password', pipe_id: 'passwords', app_tag: id, acr: id, subject_prefix: `${id}:`,
      })),
      rps: [
        app('staff', { app_tag: 'staff' }),
        app('guests', { app_tag: 'guests' }),
        framed('both', { app_tag: ['staff', 'guests'] }),
        app('mapped', { app_tag: ['staff', 'guests'], id_token_claims: { sub: '${exports.email}' } }),
      ],
    },
    stepped: {
      authenticators: [
        { id: 'edge', type: 'envoy', subject: verified('x-user'), subject_prefix: 'edge:', acr: 'edge' },
        { id: 'badge', type: 'envoy', subject: verified('x-department'), acr: 'badge' },
        { id: 'password', type: 'password', pipe_id: 'passwords', acr: 'password' },
      ],
      rps: [app('wiki'), app('payroll')],
    },
  },
});

/** The claims of the ID token, and a way to ask whether the access token is still active. */
async function visit(rp, parameters, options) {
  const { id_token, access_token, refresh_token } = await rp.signIn(parameters, options);
  return { ...decodeJwt(id_token), id_token, refresh_token, isActive: () => rp.isActive(access_token) };
}

describe('with authenticators chosen by app_tag', () => {
  const [staff, guests, both, mapped] = ['staff', 'guests', 'both', 'mapped'].map((id) => ops.tagged.rp(id));

  for (const rp of [both, mapped]) {
    test(`the application "${rp.id}" keeps its user when another joins the session`, async () => {
      const browser = ops.tagged.browser();
      await visit(staff, {}, { browser, user: 'alice' });
      const { sub, sid, isActive } = await visit(rp, {}, { browser });
      await visit(guests, {}, { browser, user: 'bob' });
      assertHas(await visit(rp, { prompt: 'none' }, { browser }), { sub, sid });
      assert.ok(await isActive());
    });
  }

  test('an application that asks for the other user gets another sid, and logout reaches both', async () => {
    const browser = ops.tagged.browser();
    await visit(staff, {}, { browser, user: 'alice' });
    const first = await visit(both, {}, { browser });
    const second = await visit(both, { acr_values: 'guests' }, { browser, user: 'bob' });
    assert.ok(second.sub === 'guests:bob' && second.sid !== first.sid);
    assertHas(await visit(both, { prompt: 'none' }, { browser }), { sub: second.sub, sid: second.sid });
    assertHas(await visit(both, { acr_values: 'staff' }, { browser }), { sub: first.sub, sid: first.sid });
    assert.equal(decodeJwt(ok(await both.refresh(second.refresh_token)).id_token).sid, second.sid);

    const page = await browser.open(ops.tagged.url('logout', { id_token_hint: second.id_token }));
    const told = page.dom.querySelectorAll('iframe').map((frame) => new URL(frame.getAttribute('src')).searchParams.get('sid'));
    assert.deepEqual(told.toSorted(), [first.sid, second.sid].toSorted());
    assert.deepEqual([await first.isActive(), await second.isActive()], [false, false]);
  });
});

describe('a step up from an identity that Envoy verified', () => {
  const [wiki, payroll] = [ops.stepped.rp('wiki'), ops.stepped.rp('payroll')];
  const PASSWORD = { acr_values: 'password' };
  const as = (identity, jar) => {
    const browser = ops.stepped.browser({ headers: { authorization: `Test ${JSON.stringify(identity)}` } });
    return { browser: Object.assign(browser, jar && { jar }) };
  };

  for (const [identity, name] of [[{ user: 'alice' }, 'edge:alice'], [{ badge: 'b-17' }, 'b-17']]) {
    for (const order of [['low', 'high'], ['high', 'low']]) {
      test(`as ${name}, ${order.join(' then ')}, signs no one out, then or later`, async () => {
        const user = as(identity);
        const steps = { low: (more) => visit(wiki, more, user), high: (more) => visit(payroll, { ...PASSWORD, ...more }, user) };
        const got = {};
        for (const step of order) got[step] = await steps[step]();
        assert.deepEqual([got.low.sub, got.high.sub, got.high.acr], [name, 'alice', 'password']);
        for (const step of [...order, ...order]) {
          assertHas(await steps[step]({ prompt: 'none' }), { sub: got[step].sub, sid: got[step].sid });
        }
        assertHas(await visit(payroll, { prompt: 'none' }, user), { sub: 'alice' });
        assert.deepEqual([await got.low.isActive(), await got.high.isActive()], [true, true]);
      });
    }
  }

  test('ends with the session when Envoy verifies someone else', async () => {
    const alice = as({ user: 'alice' });
    const got = [await visit(wiki, {}, alice), await visit(payroll, PASSWORD, alice)];
    const bob = as({ user: 'bob' }, alice.browser.jar);
    assert.ok((await payroll.start(PASSWORD, bob)).asksForPassword);
    assertHas(await visit(wiki, {}, bob), { sub: 'edge:bob' });
    for (const { isActive } of got) assert.equal(await isActive(), false);
  });

  test('acr_values chooses between two such identities, in its own order', async () => {
    const user = as({ user: 'alice', badge: 'b-17' });
    const first = await visit(wiki, {}, user);
    assertHas(first, { sub: 'edge:alice', acr: 'edge' });
    for (const options of [user, as({ user: 'alice', badge: 'b-17' })]) {
      assertHas(await visit(payroll, { acr_values: 'badge edge' }, options), { sub: 'b-17', acr: 'badge' });
    }
    codeOf(await wiki.start({ prompt: 'none' }, user));
    assert.ok(await first.isActive());
  });
});
