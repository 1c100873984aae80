// `opctl explain`, and what `opctl check` finds around guards.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import YAML from 'yaml';

import { bootstrap } from '../support/bootstrap.mjs';
import { blocksOf } from '../support/manual.mjs';
import { BARE, check, failed, opctl, passed, SECRETS, warned } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';

const resource = 'https://wiki.example.com/';
const withGuards = (...guards) => ({ ...YAML.parse(BARE), rps: [{ client_id: 'wiki' }], guards });

describe('explain', () => {
  const input = JSON.stringify(
    withGuards({
      hosts: 'wiki.example.com',
      client_id: 'wiki',
      resource,
      scopes: 'read',
      forward_token: 'jwt',
      rules: [
        { path: '/healthz', public: true },
        { path: '/orders', methods: ['post', 'DELETE'], scopes: 'write', required_claims: { groups: ['a', 'b'] } },
      ],
    }),
  );
  const explain = (...args) => opctl(['explain', '-', ...args], { input, env: SECRETS });

  test('names the guard, the rule and all that they need', () => {
    assert.deepEqual(passed(explain('POST', 'https://WIKI.example.com:8443/orders/7?x')).trimEnd().split('\n').slice(1), [
      'guard     guards[0], wiki.example.com',
      'rule      rules[1], POST DELETE under /orders',
      `needs     a browser that has signed in to wiki, or an access token for ${resource}`,
      'needs     the scope read write',
      'needs     the claim groups to have one of ["a","b"]',
      'sends     authorization, with a JWT of the claims',
      'result    it goes upstream if it has all that it needs',
    ]);
  });

  test('tells every other kind of request apart', () => {
    for (const [args, expected] of [
      [['GET', 'https://wiki.example.com'], /rule +none matches/],
      [['GET', `${resource}healthz`], /the rule is public/],
      [['GET', `${resource}healthz/../orders`], /400: /],
      [['PUT', `${resource}orders`, '--header', 'X-HTTP-Method-Override=DELETE'], /400: /],
      [['GET', `${resource}.oidc/logout`], /signs the browser out/],
      [['GET', `${resource}.well-known/oauth-protected-resource`], /metadata/],
      [['GET', 'https://other.example.com/'], /^result +it goes upstream with no check/],
      [['POST', 'https://id.example.com/oidc/token'], /its token endpoint/],
    ]) {
      assert.match(passed(explain(...args)), expected);
    }
    failed(explain('GET', 'wiki.example.com/'), /must start with https/);
  });

  test('prints what the manual shows', () => {
    const [command, ...output] = blocksOf('docs/opctl.md', 'console').find(({ heading }) => heading === 'explain').text.split('\n');
    assert.equal(passed(opctl(command.split(' ').slice(2), { cwd: ROOT })), output.join('\n'));
  });

  test("claims shows a guard's claims, though its application has no redirect URI", () => {
    const shown = JSON.parse(passed(opctl(['claims', '-', '--client', 'wiki'], { input, env: SECRETS })));
    assert.equal(shown.access_token.introspection.sub, 'alice');
  });
});

describe('check', () => {
  const to = (cluster, prefix = '/') => ({ match: { prefix }, route: { cluster } });
  const host = (domains, ...routes) => ({ name: domains.join(), domains, routes });

  function checkRoutes(guard, virtual_hosts, { table, plugin, manager } = {}) {
    const file = bootstrap({
      port: 1,
      adminPort: 2,
      providers: [withGuards({ resource, ...guard })],
      clusters: { pipes: 3, wiki: 4, blog: 5 },
      env: { OP_RSA_KEY: '', OP_SEALING_SECRET: '' },
      plugin: { failure_policy: 'FAIL_RELOAD', ...plugin },
      manager: { use_remote_address: true, route_config: { virtual_hosts, ...table }, ...manager },
    });
    return check(JSON.stringify(file));
  }
  const holesIn = (...args) => Array.from(checkRoutes(...args).stderr.matchAll(/the domain "(.*?)" also leads/g), ([, domain]) => domain);
  const WIKI = { hosts: 'wiki.example.com' };

  test('warns of a host that leads to a guarded upstream, and that no guard names', () => {
    warned(checkRoutes(WIKI, [host(['*'], to('wiki'))]), /guards\[0\]\.hosts: the domain "\*" also leads to the cluster "wiki"/);
    assert.deepEqual(holesIn(WIKI, [host(['wiki.example.com', 'wiki.example.com:*', 'wiki.internal'], to('wiki'))]), ['wiki.internal']);
    assert.deepEqual(holesIn(WIKI, [host(['*.example.com'], to('wiki')), host(['*'], to('blog'))]), ['*.example.com']);
    const weighted = { match: { prefix: '/old' }, route: { weighted_clusters: { clusters: [{ name: 'wiki' }] } } };
    assert.deepEqual(holesIn(WIKI, [host(['wiki.example.com'], to('wiki')), host(['blog.example.com'], weighted, to('blog'))]), ['blog.example.com']);
  });

  test('and of a port that the guard leaves out', () => {
    const guard = { hosts: 'wiki.example.com:8443' };
    assert.deepEqual(holesIn(guard, [host(['wiki.example.com:*'], to('wiki'))]), ['wiki.example.com:*']);
    const exact = [host(['wiki.example.com:8443'], to('wiki'))];
    assert.deepEqual(holesIn(guard, exact), []);
    const bare = [host(['wiki.example.com'], to('wiki'))];
    assert.deepEqual(holesIn({ hosts: 'wiki.example.com:443' }, bare), []);
    assert.deepEqual(holesIn({ hosts: 'wiki.example.com:443' }, bare, { table: { ignore_port_in_host_matching: true } }), ['wiki.example.com']);
  });

  test('finds no hole where there is none', () => {
    assert.deepEqual(holesIn(WIKI, [host(['wiki.example.com:10000'], to('wiki')), host(['*'], to('blog'))]), []);
    assert.deepEqual(holesIn({ hosts: '*.example.com' }, [host(['a.example.com', '*.b.example.com'], to('wiki'))]), []);
    assert.deepEqual(holesIn({ hosts: '*' }, [host(['*'], to('wiki'))]), []);
    const split = [host(['wiki.example.com'], to('wiki', '/private'), to('blog')), host(['*'], to('blog'))];
    assert.deepEqual(holesIn({ ...WIKI, path: '/private' }, split), []);
  });

  test('says so when it cannot see the routes', () => {
    const result = checkRoutes(WIKI, [], { manager: { route_config: undefined, rds: {} } });
    assert.match(passed(result), /1 guard,/);
    assert.match(result.stderr, /note: guards: the routes are not in this file/);
  });

  test('refuses a filter that fails open', () => {
    failed(checkRoutes(WIKI, [], { plugin: { failure_policy: 'FAIL_OPEN' } }), /error: guards: with FAIL_OPEN/);
  });
});
