// Synced passkeys of each algorithm on two replicas, and together with PAR, consent, refresh and logout.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertHas, codeOf, ok } from '../support/expect.mjs';
import { useFleet } from '../support/fleet.mjs';
import { pushedUrl } from '../support/flows.mjs';
import { assertSignedIn, assertSignedOut, logOut, wikiApp } from '../support/steps.mjs';
import { claimsFrom, factorKeeper, FACTORS } from './factors.mjs';
import { ALGORITHMS, softPasskey } from './soft-passkey.mjs';

const { op } = await useFleet({
  pipes: { factors: factorKeeper().pipe },
  config: {
    factors: FACTORS,
    require_mfa: true,
    authenticators: [
      { id: 'password', type: 'password', pipe_id: 'passwords', app_tag: 'staff' },
      { id: 'guests', type: 'password', pipe_id: 'passwords', app_tag: 'guests', subject_prefix: 'guest:' },
      { id: 'passkey', type: 'passkey', users_of: 'password', app_tag: ['staff', 'vault'] },
    ],
    rps: [
      wikiApp({ app_tag: 'staff' }),
      wikiApp({ client_id: 'lobby', app_tag: 'guests' }),
      wikiApp({ client_id: 'vault', app_tag: 'vault' }),
      wikiApp({ client_id: 'careful', app_tag: 'staff', require_consent: true, require_pushed_authorization_requests: true }),
    ],
  },
});
const wiki = op.rp('wiki');
const show = (page, passkey) => page.submit({ credential: passkey(page) });

for (const algorithm of Object.keys(ALGORITHMS)) {
  test(`an ${algorithm} passkey whose counter stays at zero works both ways, and each answer once`, async () => {
    const [user, passkey] = [algorithm, softPasskey(algorithm, algorithm)];
    codeOf(await (await show(await wiki.authorize({}, { user }), passkey)).press('continue'));
    assertHas(await claimsFrom(wiki, await show(await wiki.authorize({}, { user }), passkey)), { sub: user, amr: ['pwd', 'swk', 'mfa'] });

    const page = await wiki.start();
    const credential = passkey(page);
    assertHas(await claimsFrom(wiki, await page.submit({ credential })), { sub: user, amr: ['swk', 'mfa'] });
    assert.match((await page.submit({ credential })).words, /That passkey was not accepted/);
  });
}

test('a pushed request lasts through enrolment and consent, and its tokens refresh until a logout', async () => {
  const [careful, browser] = [op.rp('careful'), op.browser()];
  const offer = await (await browser.open(await pushedUrl(careful))).signIn('ann');
  const consent = await (await show(offer, softPasskey('ES256', 'ann'))).press('continue');
  const tokens = ok(await careful.redeem(codeOf(await consent.press('decision', 'allow'))));
  const renewed = ok(await careful.refresh(tokens.refresh_token));
  assert.equal((await op.verify(renewed.id_token)).claims.acr, 'mfa');

  const atWiki = await assertSignedIn(wiki, { browser, ...(await wiki.signIn({}, { browser })) });
  await logOut(op, { browser, ...renewed });
  await assertSignedOut(wiki, atWiki);
  assert.equal(await careful.isActive(renewed.access_token), false);
});

test('an application that is offered only passkeys asks for nothing else, and takes only those of users_of', async () => {
  const vault = op.rp('vault');
  const [staff, guest] = [softPasskey('ES256', 'bea'), softPasskey('ES256', 'guest:cal')];
  codeOf(await (await show(await wiki.authorize({}, { user: 'bea' }), staff)).press('continue'));
  codeOf(await (await show(await op.rp('lobby').authorize({}, { user: 'cal' }), guest)).press('continue'));

  const page = await vault.start();
  assert.equal(page.asksForPassword, false);
  const refused = await show(page, guest);
  assert.match(refused.words, /That passkey was not accepted/);
  assertHas(await claimsFrom(vault, await show(refused, staff)), { sub: 'bea', acr: 'mfa' });
});

test('a subject that does not fit in a passkey has it as a second factor only', async () => {
  const user = 'x'.repeat(65);
  const offer = await wiki.authorize({}, { user });
  const passkey = softPasskey('ES256', Buffer.from(JSON.parse(offer.find('#passkey').getAttribute('data-options')).user.id, 'base64url'));
  codeOf(await (await show(offer, passkey)).press('continue'));
  assertHas(await claimsFrom(wiki, await show(await wiki.authorize({}, { user }), passkey)), { sub: user });
  assert.match((await show(await wiki.start(), passkey)).words, /That passkey was not accepted/);
});
