// `federated_credentials`: a platform's JWT in place of a secret.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';

import YAML from 'yaml';

import { ClientKey } from '../support/client-key.mjs';
import { assertError, assertHas, ok } from '../support/expect.mjs';
import { together } from '../support/load.mjs';
import { BARE, check, failed } from '../support/opctl.mjs';
import { app, useSharedStack } from '../support/shared-stack.mjs';
import { now } from '../support/wait.mjs';
import { assertCause, showing, useIssuer } from './issuers.mjs';

const K8S = 'https://kubernetes.default.svc.cluster.local';
const [k8s, otherK8s] = await Promise.all([1, 2].map(() => useIssuer(K8S, { jwksUri: 'https://10.0.0.1:6443/openid/v1/jwks', token: 'reader', kind: 'rsa' })));
const github = await useIssuer('https://token.actions.githubusercontent.com', { kind: 'rsa' });
const [rotating, down] = await Promise.all(['rotating', 'down'].map((name) => useIssuer(`https://${name}.example`)));
const spire = new ClientKey('ec', { kid: 'jwt' });
const bundle = { keys: [{ ...new ClientKey().publicJwk, use: 'x509-svid' }, { ...spire.published, use: 'jwt-svid' }] };

const BILLING = 'system:serviceaccount:shop:billing';
const workload = (client_id, credential, more) => ({ client_id, grant_types: 'client_credentials', scopes: 'work', federated_credentials: [credential].flat(), ...more });
const { op, envoy, pipes } = await useSharedStack({
  clusters: { k8s: k8s.port, other: otherK8s.port, github: github.port, rotating: rotating.port, down: down.port },
  pipes: { machines: ({ repository }) => ({ subject: `ci:${repository}` }) },
  config: {
    trusted_issuers: [
      { id: 'k8s', issuer: K8S, cluster: 'k8s', headers: { authorization: 'Bearer reader' } },
      { id: 'other', issuer: K8S, cluster: 'other', jwks_uri: 'https://10.0.0.1:6443/openid/v1/jwks', headers: { authorization: 'Bearer reader' } },
      { id: 'github', issuer: github.issuer, cluster: 'github' },
      { id: 'spire', issuer: 'spiffe://example.org', jwks: bundle },
      ...['rotating', 'down'].map((id) => ({ id, issuer: `https://${id}.example`, cluster: id })),
    ],
    rps: [
      app('api', { allow_introspection: true }),
      workload('billing', { issuer: 'k8s', subject: BILLING }, { access_token_claims: { pod: "${exports['kubernetes.io'].pod.name}" } }),
      workload('both', ['k8s', 'other'].map((issuer) => ({ issuer, subject: BILLING }))),
      workload('deploy', { issuer: 'github', audience: 'deploys', required_claims: { repository_id: '74', ref: ['refs/heads/main'] } }, { client_credentials_pipe_id: 'machines' }),
      workload('mesh', { issuer: 'spire', subject: 'spiffe://example.org/mesh' }),
      ...['rotating', 'down'].map((id) => workload(id, { issuer: id, subject: 'job' })),
    ],
  },
});

const ask = (id, jwt, type) => op.rp(id).clientCredentials(showing(jwt, type));
const claimsOf = async (response) => ok(await op.rp('api').introspect(ok(response).access_token));
const podClaims = { sub: BILLING, aud: [op.issuer], nbf: now(), exp: now() + 86_400, 'kubernetes.io': { namespace: 'shop', pod: { name: 'billing-0' } } };
const pod = (claims, header, keys) => k8s.jwt({ ...podClaims, ...claims }, { typ: undefined, ...header }, keys);

test('a Kubernetes token works again and again, and its claims are exports', async () => {
  const jwt = pod();
  for (let n = 0; n < 6; n++) assertHas(await claimsOf(await ask('billing', jwt)), { sub: 'billing', scope: 'work', pod: 'billing-0' });
  assert.ok(k8s.requests.length <= 4, 'each worker fetches each document once');
  assert.ok(!envoy.log.includes(jwt.split('.')[2]));
});

test('two clusters with one issuer URL keep their own keys', async () => {
  const elsewhere = otherK8s.jwt(podClaims);
  for (const jwt of [pod(), elsewhere]) ok(await ask('both', jwt));
  assertError(await ask('billing', elsewhere), 401, 'invalid_client');
});

test('a GitHub Actions token is matched by its claims, which the pipe gets', async () => {
  const run = { aud: 'deploys', sub: 'repo:acme@9/shop@74:ref:refs/heads/main', repository: 'acme/shop', repository_id: '74', ref: 'refs/heads/main' };
  assert.equal((await claimsOf(await ask('deploy', github.jwt(run)))).sub, 'ci:acme/shop');
  assertHas(pipes.lastCall('machines').input, { subject: undefined, 'request.client_assertion': undefined });
  assertError(await ask('deploy', github.jwt({ ...run, ref: 'refs/pull/7/merge' })), 401, 'invalid_client');
  assertCause(envoy, /its ref is "refs\/pull\/7\/merge", which is not as required/);
});

test("a SPIFFE JWT needs no iss, and is verified with its bundle's JWT keys", async () => {
  const svid = (claims, header) => spire.jwt({ kid: 'jwt', ...header }, { sub: 'spiffe://example.org/mesh', aud: [op.issuer], exp: now() + 300, ...claims });
  ok(await ask('mesh', svid({ iat: undefined })));
  ok(await ask('mesh', svid({ iss: 'https://spire.example' }, { typ: 'JOSE' }), 'jwt-spiffe'));
  assertError(await ask('mesh', svid({ sub: 'spiffe://example.org.evil/mesh' })), 401, 'invalid_client');
});

describe('a refusal says nothing to the caller, and names the cause in the log', () => {
  for (const [what, jwt, cause] of [
    ['another service account', () => pod({ sub: 'system:serviceaccount:shop:web' }), /its sub is "system:serviceaccount:shop:web"/],
    ["the API server's own audience", () => pod({ aud: [K8S] }), /its aud must be http.*aud \["https:\/\/kubernetes/],
    ['no audience', () => pod({ aud: undefined }), /its aud must be/],
    ['another issuer', () => pod({ iss: 'https://kubernetes.default.svc' }), /no entry .* has its issuer.*iss https:\/\/kubernetes\.default\.svc,/],
    ["another trusted issuer's JWT", () => github.jwt(podClaims), /no entry/],
    ['another key', () => pod({}, {}, github.keys), /no known key/],
    ['an expired token', () => pod({ exp: now() - 120 }), /expired/],
    ['a token that never expires', () => pod({ exp: undefined }), /no exp/],
    ['a token for later', () => pod({ nbf: now() + 300 }), /future/],
    ['an access token', () => pod({}, { typ: 'at+jwt' }), /another kind/],
    ['an ID-JAG', () => pod({}, { typ: 'oauth-id-jag+jwt' }), /another kind/],
    ['a logout token with no typ', () => pod({ events: {} }), /event/],
  ]) {
    test(what, async () => {
      assert.doesNotMatch(assertError(await ask('billing', jwt()), 401, 'invalid_client'), /serviceaccount/);
      assertCause(envoy, cause);
    });
  }
});

test('neither none, HS256, a secret nor a bare client_id stands in', async () => {
  for (const alg of ['none', 'HS256']) assertError(await ask('billing', pod({}, { alg })), 401, 'invalid_client');
  for (const client_secret of ['x', undefined]) assertError(await op.rp('billing', { client_secret }).clientCredentials(), 401, 'invalid_client');
});

test('everyone gets through a rotation, and unknown keys cause few fetches', async () => {
  const job = (keys) => ask('rotating', rotating.jwt({ sub: 'job', aud: op.issuer }, {}, keys));
  (await together(20, () => job())).forEach(ok);
  rotating.keys = [new ClientKey('ec', { kid: 'second' })];
  (await together(20, () => job())).forEach(ok);
  const [before, start] = [rotating.requests.length, Date.now()];
  for (let n = 0; n < 50; n++) assertError(await job([new ClientKey('ec', { kid: `${n}` })]), 401, 'invalid_client');
  assert.ok(rotating.requests.length - before <= 4 * Math.ceil((Date.now() - start) / 5000));
});

test('an issuer that is down is an outage', async () => {
  down.isDown = true;
  assertError(await ask('down', down.jwt({ sub: 'job', aud: op.issuer })), 503, 'temporarily_unavailable');
});

describe('opctl check', () => {
  const { rps: _, ...base } = YAML.parse(BARE);
  const corp = { id: 'corp', issuer: 'https://corp.example', cluster: 'corp' };
  const client = (settings) => ({ trusted_issuers: [corp], rps: [{ client_id: 'a', client_secret: 'x', ...settings }] });
  const federated = (credential) => client({ client_secret: undefined, federated_credentials: [credential] });
  for (const [document, expected] of [
    [{ trusted_issuers: [corp, corp] }, /\[1\]\.id: is used twice/],
    [{ trusted_issuers: [{ ...corp, cluster: undefined }] }, /cluster: is required, unless/],
    [{ trusted_issuers: [{ ...corp, issuer: base.issuer }] }, /issuer: is this provider/],
    [{ trusted_issuers: [{ ...corp, issuer: 'spiffe://example.org' }] }, /issuer: .* or give its keys/],
    [{ trusted_issuers: [{ ...corp, jwks_uri: 'http://corp.example/keys' }] }, /jwks_uri: must be https/],
    [federated({ issuer: 'corp' }), /subject: is required, unless/],
    [federated({ issuer: 'corp', required_claims: {} }), /subject: is required, unless/],
    [federated({ issuer: 'crop', subject: 'x' }), /did you mean "corp"/],
    [client({ federated_credentials: [{ issuer: 'corp', subject: 'x' }] }), /one kind of credential/],
    [client({ token_exchange: { from_audiences: 'x:y' } }), /resources: is required for token exchange/],
    [client({ token_exchange: {}, resources: 'x:y' }), /from_audiences: is required/],
    [client({ token_exchange: { from_audiences: 'x:y', added_scopes: 'b' }, resources: 'x:y', scopes: 'a' }), /added_scopes: must be among/],
    [client({ token_exchange: { from_audiences: 'x:y' }, resources: 'x:y', client_secret: undefined }), /token exchange needs a client_secret/],
    [client({ allow_user_revocation: true, client_secret: undefined }), /allow_user_revocation: needs/],
    [
      { ...client({ accepted_issuers: 'corp' }), authenticators: [{ id: 'corp', type: 'oidc', issuer: 'https://other.example', cluster: 'x', client_id: 'x' }] },
      /prefix of the authenticator corp/,
    ],
  ]) {
    test(`names ${expected}`, () => failed(check(JSON.stringify({ ...base, ...document })), expected));
  }
});
