// What the upstream may believe: identity headers come from the guard alone, and our cookies never come.
import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';

import { assertHas } from '../support/expect.mjs';
import { useSharedStack } from '../support/shared-stack.mjs';
import { connectHttp2 } from './http2.mjs';
import { arrived, visitors } from './visitors.mjs';

const headers = {
  'X-User': '${claims.sub}',
  'x-value': '${claims.value}',
  'x-mixed': 'first=${claims.value[0]}, region=${env.REGION}',
};

const { op, envoy, echo, pipes } = await useSharedStack({
  pipes: { profile: () => ({}) },
  manager: { upgrade_configs: [{ upgrade_type: 'websocket' }] },
  config: {
    rps: [{ client_id: 'wiki', pipe_id: 'profile', access_token_claims: { value: '${item.value}' } }],
    guards: [
      { hosts: ['wiki.test', '127.0.0.1'], client_id: 'wiki', headers, rules: [{ path: '/open', public: true }] },
      { hosts: 'part.test', path: '/private', client_id: 'wiki', headers },
    ],
  },
});
const { at, send, newBrowser } = visitors(op);
const WIKI = at('wiki.test');
const browser = newBrowser();
await browser.enter(WIKI);
const http2 = connectHttp2(envoy.port);
after(() => http2.close());

describe("a client's own copy of an identity header never arrives", () => {
  const FORGED = { 'x-user': ['forged', 'forged'], x_user: 'forged', 'X.User': 'forged', 'x-value': 'forged', 'x-original-url': '/forged' };
  const assertClean = (response, user) => {
    assert.doesNotMatch(JSON.stringify(arrived(response).headers), /forged/);
    assert.equal(response.json.headers['x-user'], user);
  };

  test('with an identity, whether or not it has the claim', async () => {
    assertClean(await browser.fetch(WIKI, { headers: FORGED }), 'alice');
  });

  test('on a public rule, or on an unguarded path of the same host', async () => {
    for (const url of [`${WIKI}open`, at('part.test', '/elsewhere')]) assertClean(await send(url, { headers: FORGED }), undefined);
  });

  test('and Connection cannot remove ours', async () => {
    assertClean(await browser.fetch(WIKI, { headers: { connection: 'close, x-user', 'x-user': 'forged' } }), 'alice');
    await browser.fetch(`${WIKI}socket`, { headers: { connection: 'Upgrade, x-user', upgrade: 'websocket' } });
    assert.equal(echo.requests.at(-1).url, '/socket');
    assertHas(echo.requests.at(-1).headers, { connection: 'upgrade', 'x-user': 'alice' });
  });
});

test('a claim cannot add a header or a member', async () => {
  for (const [value, sent] of [
    ['a\r\nx-admin: yes', 'a%0D%0Ax-admin: yes'],
    [['users,admins', 'b c'], 'users%2Cadmins,b c'],
    ['users,admins', 'users%2Cadmins'],
    ['Åsa 张 100%', '%C3%85sa %E5%BC%A0 100%25'],
    [[' admins', '"a', 7, true], '%20admins,%22a,7,true'],
    [{ a: 1 }, '{%22a%22:1}'],
    [[], ''],
  ]) {
    const seen = arrived(await pipes.answering('profile', { value }, () => newBrowser().enter(WIKI))).headers;
    assertHas(seen, { 'x-value': sent, 'x-admin': undefined });
    if (typeof value === 'string') assert.equal(decodeURIComponent(sent), value);
  }
  const seen = arrived(await pipes.answering('profile', { value: ['a,b'] }, () => newBrowser().enter(WIKI))).headers;
  assert.equal(seen['x-mixed'], 'first=a%2Cb, region=eu-north');
});

describe("the client's cookies arrive whole, less ours", () => {
  const THEIRS = ['a=1', 'oidc_access_token=theirs', 'quoted="x=y z"', 'latin=caf\xe9', 'bare', 'a=2'];
  const mixed = () => [...THEIRS.slice(0, 2), ...browser.cookiesFor(WIKI).split('; '), ...THEIRS.slice(2)];

  test('over HTTP/1.1', async () => {
    const response = await send(WIKI, { headers: { cookie: mixed().join('; ') } });
    assert.equal(arrived(response).headers.cookie, THEIRS.join('; '));
  });

  test('over HTTP/2, where each is a header', async () => {
    const response = await http2.send({ ':authority': 'wiki.test', ':path': '/', cookie: mixed() });
    assert.equal(arrived(response).headers.cookie, THEIRS.join('; '));
  });

  test("where the guard shares the provider's host", async () => {
    const url = at('127.0.0.1', '/oidc/elsewhere');
    const page = await browser.visit(url);
    assert.match(browser.cookiesFor(url), /_session=/);
    assert.equal(arrived(page).headers.cookie, undefined);
  });

  test("and a guard's cookie is not sent outside its path", async () => {
    arrived(await browser.visit(at('part.test', '/private')));
    assert.equal(browser.cookiesFor(at('part.test', '/elsewhere')), '');
  });
});
