// An application's `required_claims`: who may use it, with no authorization pipe.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { assertCallbackError, codeOf } from '../support/expect.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const GROUPS = { alice: ['staff', 'finance'], bob: 'staff', carol: ['guests'] };
const HELP = 'https://help.example/no-access';

const { op, pipes } = await useSharedStack({
  pipes: { profile: ({ subject }) => ({ groups: GROUPS[subject] }), roles: () => ({ role: 'editor' }) },
  config: {
    rps: [
      app('any-of', { pipe_id: 'profile', required_claims: { groups: ['staff', 'admins'] } }),
      app('all-of', { pipe_id: 'profile', required_claims: { groups: 'staff', email: 'bob@example.com' } }),
      app('helped', { required_claims: { groups: 'staff' }, authorization: { fail_location: HELP } }),
      app('piped', {
        required_claims: { role: 'editor' },
        authorization: { pipe_id: 'roles', fail_location: HELP, failed_redirect: [{ pattern: '.*', target: 'https://other.example/' }] },
      }),
    ],
  },
});

test('one value in common is enough, with a list on either side', async () => {
  for (const user of ['alice', 'bob']) codeOf(await op.rp('any-of').authorize({}, { user }));
  for (const user of ['carol', 'nobody']) assertCallbackError(await op.rp('any-of').authorize({}, { user }), 'access_denied');
});

test("every name must match, the authenticator's too", async () => {
  codeOf(await op.rp('all-of').authorize({}, { user: 'bob' }));
  assertCallbackError(await op.rp('all-of').authorize({}, { user: 'alice' }), 'access_denied');
});

test('a refusal goes to fail_location, except under prompt=none', async () => {
  const browser = op.browser();
  assert.equal((await op.rp('helped').authorize({}, { browser })).location, HELP);
  assertCallbackError(await op.rp('helped').start({ prompt: 'none' }, { browser }), 'access_denied');
});

test('it is checked after the pipes, at every authorization', async () => {
  const browser = op.browser();
  codeOf(await op.rp('piped').authorize({}, { browser }));
  const page = await pipes.answering('roles', { role: 'reader' }, () => op.rp('piped').start({}, { browser }));
  assert.equal(page.location, HELP);
});
