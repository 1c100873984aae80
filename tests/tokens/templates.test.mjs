// The template language of claim maps, and how the provider's maps combine with an application's.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import { decodeJwt } from 'jose';

import { assertHas, ok } from '../support/expect.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';

const ITEM = {
  mail: 'a@example.com',
  age: 42,
  ratio: 0.5,
  admin: false,
  nothing: null,
  empty: '',
  groups: ['staff', 'oncall'],
  org: { unit: { name: 'Sales' }, sites: [{ city: 'Lund' }] },
  'odd.key': 'dotted',
  digits: '17',
  yes: 'true',
  encoded: '{"a":[1]}',
  quoted: 'say "hi"\\\n😀',
  sneaky: '${subject} {{{item.mail}}} ${env.REGION}',
  prefixed: '@int:5',
  name: 'from pipe_id',
  shared: 'from pipe_id',
};

// A template, and the claim that it gives. `undefined` means that the claim is left out.
const CASES = [
  ['${item.mail}', 'a@example.com'],
  ['{{{item.mail}}}', 'a@example.com'],
  ['${item.age}', 42],
  ['${item.ratio}', 0.5],
  ['${item.admin}', false],
  ['${item.empty}', ''],
  ['{{{item.groups}}}', ['staff', 'oncall']],
  ['${item.org.unit}', { name: 'Sales' }],
  ['${item.org.sites.0.city}', 'Lund'],
  ['${item.groups[1]}', 'oncall'],
  ["${item['odd.key']}", 'dotted'],
  ['${item.quoted}', ITEM.quoted],
  ['${item.age} years', '42 years'],
  ['${subject}/{{{item.admin}}}', 'alice/false'],
  ['@string:${item.age}', '42'],
  ['@int:${item.digits}', 17],
  ['@int:7', 7],
  ['@bool:${item.yes}', true],
  ['@json:${item.encoded}', { a: [1] }],
  ['@int:${item.mail}', undefined],
  ['@bool:${item.mail}', undefined],
  ['@json:${item.mail}', undefined],
  ['${item.missing}', undefined],
  ['${item.nothing}', undefined],
  ['${item.groups.9}', undefined],
  ['${item.mail.deeper}', undefined],
  ['Dear ${item.missing}', undefined],
  ['${item.sneaky}', ITEM.sneaky],
  ['>${item.sneaky}', `>${ITEM.sneaky}`],
  ['${item.prefixed}', '@int:5'],
  ['${env.REGION}/${subject}', 'eu-north/alice'],
  ['${env.TRICKY}', '${subject}'],
  ['$${subject} costs $5', '${subject} costs $5'],
  ['${item.email}', undefined],
  ['${item.shared}', 'from pipe_id'],
  ['${exports.email}', 'alice@example.com'],
  ['${exports.name}', 'from pipe_id'],
  ['${exports.shared}', 'from authorization'],
  ['${subject}', 'alice'],
  ['${client_id}', 'wiki'],
  ['${app_tag}', ['internal', 'eu']],
  ['${request.state}', 'the state'],
  ['${request.tenant}', 'acme'],
  ["${request.headers['user-agent']}", 'Test/1.0'],
  ['${request.remoteAddress}', '127.0.0.1'],
  ['${request.password}', undefined],
  ['${request.headers.authorization}', undefined],
  [300, 300],
  [true, true],
  [{ deep: [{ age: '${item.age}' }, 'text', 1], gone: '${item.missing}' }, { deep: [{ age: 42 }, 'text', 1] }],
];

const mappedSub = (sub) => ({ pipe_id: 'profile', enable_refresh_token: true, id_token_claims: { sub } });

const { op, ops } = await useSharedStack({
  pipes: { profile: () => ITEM, roles: () => ({ shared: 'from authorization' }) },
  config: {
    rps: [
      app('wiki', {
        app_tag: ['internal', 'eu'],
        pipe_id: 'profile',
        authorization: { pipe_id: 'roles' },
        id_token_claims: {
          ...Object.fromEntries(CASES.map(([template], index) => [`case${index}`, template])),
          session: '${session.id}',
          nonce: '${request.nonce}',
        },
      }),
      app('opaque', mappedSub('${item.mail}')),
      app('jwt', { ...mappedSub('${item.mail}'), use_jwt_access_tokens: true }),
      app('nameless', mappedSub('${item.missing}')),
      app('private', { id_token_claims: { age: '${exports.age}' } }),
    ],
  },
  issuers: {
    layered: {
      use_jwt_access_tokens: true,
      enable_refresh_token: true,
      ttl: { access_token: '1h30m', id_token: 90 },
      ...everyMap({ kept: 'provider', replaced: 'provider', removed: 'provider' }),
      rps: [
        app('heir'),
        app('own', { ttl: { id_token: '2m' }, ...everyMap({ replaced: 'own', removed: null, added: 'own' }) }),
        app('contrary', { use_jwt_access_tokens: false, enable_refresh_token: false }),
      ],
    },
  },
});

function everyMap(map) {
  const names = [
    'id_token_claims',
    'id_token_headers',
    'access_token_claims',
    'access_token_headers',
    'userinfo_claims',
  ];
  return Object.fromEntries(names.map((name) => [name, map]));
}

describe('a template', async () => {
  const browser = op.browser({ headers: { 'user-agent': 'Test/1.0', authorization: 'Bearer private' } });
  const { id_token } = await op.rp('wiki').signIn({ state: 'the state', nonce: 'once', tenant: 'acme' }, { browser });
  const claims = decodeJwt(id_token);

  CASES.forEach(([template, expected], index) => {
    test(`${JSON.stringify(template)} gives ${JSON.stringify(expected) ?? 'no claim'}`, () => {
      assert.deepEqual(claims[`case${index}`], expected);
    });
  });

  test('may name the public session id, and the nonce', () =>
    assertHas(claims, { session: claims.sid, nonce: 'once' }));

  test('writes a whole number with no fraction, though Envoy hands it over as a double', () => {
    assert.doesNotMatch(Buffer.from(id_token.split('.')[1], 'base64url').toString(), /:300\.0/);
  });

  test("cannot read what another application's pipes returned", async () => {
    assert.equal(decodeJwt((await op.rp('private').signIn({}, { browser })).id_token).age, undefined);
  });
});

describe('a mapped sub', () => {
  for (const client of ['opaque', 'jwt']) {
    test(`holds for ${client} access tokens, userinfo and refreshed tokens`, async () => {
      const rp = op.rp(client);
      const first = await rp.signIn();
      for (const { id_token, access_token } of [first, ok(await rp.refresh(first.refresh_token))]) {
        const places = [
          decodeJwt(id_token),
          ok(await op.userinfo(access_token)),
          ok(await rp.introspect(access_token)),
        ];
        if (client === 'jwt') places.push(decodeJwt(access_token));
        for (const { sub } of places) assert.equal(sub, ITEM.mail);
      }
    });
  }

  test('with no value fails the sign-in', async () => {
    const page = await op.rp('nameless').authorize();
    assert.ok(page.status >= 400 && !page.location, `${page}`);
  });
});

describe("the provider's settings", () => {
  for (const [client, title, idTokenLife, expected] of [
    ['heir', 'are inherited', 90, { kept: 'provider', replaced: 'provider', removed: 'provider' }],
    [
      'own',
      "yield to the application's, key by key",
      120,
      { kept: 'provider', replaced: 'own', removed: undefined, added: 'own' },
    ],
  ]) {
    test(title, async () => {
      const { id_token, access_token, refresh_token, expires_in } = await ops.layered.rp(client).signIn();
      const [id, access] = [await ops.layered.verify(id_token), await ops.layered.verify(access_token)];
      const userinfo = ok(await ops.layered.userinfo(access_token));
      for (const place of [id.claims, id.header, access.claims, access.header, userinfo]) assertHas(place, expected);
      assert.deepEqual(
        [id.claims.exp - id.claims.iat, access.claims.exp - access.claims.iat, expires_in],
        [idTokenLife, 5400, 5400],
      );
      assert.ok(refresh_token);
    });
  }

  test('can be switched off again', async () => {
    const { access_token, refresh_token } = await ops.layered.rp('contrary').signIn();
    assert.equal(refresh_token, undefined);
    assert.throws(() => decodeJwt(access_token));
  });
});
