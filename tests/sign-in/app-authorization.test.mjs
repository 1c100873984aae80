// An application's `authorization` pipe, and the ways in which it turns a user away.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertCallbackError, assertErrorPage, assertHas, codeOf, ok } from '../support/expect.mjs';
import { refuse, reply } from '../support/pipes.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const [HELP, SHOP, LEGAL] = [
  'https://help.example/no-access',
  'https://shop.example/wiki?plan=team',
  'https://legal.example/',
];
const failed_redirect = [
  { pattern: '.*licence.*', target: SHOP },
  { pattern: 'terms|.*licence terms.*|(?i)code \\d+', target: LEGAL },
];
const role = { role: '${exports.role}' };

const { op, pipes } = await useSharedStack({
  pipes: { profile: () => ({ department: 'sales' }), roles: ({ department }) => ({ role: `${department}-editor` }) },
  config: {
    rps: [
      app('wiki', {
        pipe_id: 'profile',
        authorization: { pipe_id: 'roles', fail_location: HELP, failed_redirect },
        use_jwt_access_tokens: true,
        id_token_claims: role,
        id_token_headers: role,
        access_token_claims: role,
        access_token_headers: role,
        userinfo_claims: role,
      }),
      app('patterns', { authorization: { pipe_id: 'roles', failed_redirect } }),
      app('plain', { authorization: { pipe_id: 'roles' } }),
      app('told', { authorization: { pipe_id: 'roles', fail_location: HELP }, redirect_on_error: true }),
      app('open'),
    ],
  },
});
const wiki = op.rp('wiki');
const whileRoles = (result, action) => pipes.answering('roles', result, action);

test("the pipe sees pipe_id's properties, and its own reach all five maps", async () => {
  const { id_token, access_token } = await wiki.signIn();
  const [id, access] = [await op.verify(id_token), await op.verify(access_token)];
  for (const place of [id.header, id.claims, access.header, access.claims, ok(await op.userinfo(access_token))]) {
    assert.equal(place.role, 'sales-editor');
  }
});

test('an empty success lets the user in', async () => {
  assert.equal(decodeJwt((await whileRoles(reply(204), () => wiki.signIn())).id_token).role, undefined);
});

test('the pipe is not asked when pipe_id fails', async () => {
  const calls = await pipes.during(() => pipes.answering('profile', refuse('gone'), () => wiki.authorize()));
  assert.deepEqual(
    calls.map(({ pipe }) => pipe),
    ['passwords', 'profile'],
  );
});

describe('a refusal', () => {
  for (const [why, client, message, location] of [
    ['a matching pattern', 'wiki', 'no licence left', SHOP],
    ['the first of two matching patterns', 'wiki', 'the licence terms changed', SHOP],
    ['a pattern that spans lines', 'wiki', 'denied:\nno licence', SHOP],
    ['a later pattern', 'wiki', 'terms', LEGAL],
    ['a pattern with a flag and a class', 'wiki', 'CODE 17', LEGAL],
    ['fail_location when only the start of the message matches', 'wiki', 'terms apply', HELP],
    ['fail_location when only its end matches', 'wiki', 'see code 17', HELP],
    ['fail_location when the message is empty', 'wiki', '', HELP],
    ['fail_location whatever redirect_on_error says', 'told', 'no', HELP],
  ]) {
    test(`follows ${why}`, async () => {
      const page = await whileRoles(refuse(message), () => op.rp(client).authorize({ state: 'kept' }));
      assertHas(page, { status: 303, location });
    });
  }

  for (const [client, response_mode] of [
    ['plain', 'query'],
    ['plain', 'form_post'],
    ['patterns', 'query'],
  ]) {
    test(`with nowhere else to go is access_denied (${client}, ${response_mode}), without the message`, async () => {
      const page = await whileRoles(refuse('private reason'), () =>
        op.rp(client).authorize({ state: 'kept', response_mode }),
      );
      assert.doesNotMatch(assertCallbackError(page, 'access_denied'), /private reason/);
      assertHas(page.callback, { state: 'kept', iss: op.issuer });
    });
  }

  test('holds for a user who was let in before, and under prompt=none is always access_denied', async () => {
    const browser = op.browser();
    await wiki.code({}, { browser });
    await whileRoles(refuse('no licence'), async () => {
      assert.equal((await wiki.start({}, { browser })).location, SHOP);
      assertCallbackError(await wiki.start({ prompt: 'none' }, { browser }), 'access_denied');
    });
  });

  test('leaves the user signed in, for other applications and for later', async () => {
    const browser = op.browser();
    await whileRoles(refuse('no licence'), () => wiki.authorize({}, { browser }));
    codeOf(await op.rp('open').start({}, { browser }));
    codeOf(await wiki.start({}, { browser }));
  });
});

describe('an outage is no refusal', () => {
  const outage = reply(500, '{"message": "licence server down"}');

  test('it shows a page', async () => {
    assertErrorPage(await whileRoles(outage, () => wiki.authorize()), 503, 'temporarily_unavailable');
  });

  test('with redirect_on_error it goes to the application', async () => {
    assertCallbackError(await whileRoles(outage, () => op.rp('told').authorize()), 'temporarily_unavailable');
  });
});
