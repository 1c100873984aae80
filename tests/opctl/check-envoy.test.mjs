// `opctl check` on an Envoy file.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import YAML from 'yaml';

import { bootstrap } from '../support/bootstrap.mjs';
import { BARE, check, edited, failed, opctl, passed, projectFile, saved, SECRETS, warned } from '../support/opctl.mjs';

const STARTER = projectFile('src/bin/opctl/starter/envoy.yaml');
const checkEdited = (from, to, options) => check(edited(STARTER, from, to), options);
/** Adds a setting to the starter's application. */
const withSetting = (line) => edited(STARTER, '- client_id: app\n', `- client_id: app\n${' '.repeat(32)}${line}\n`);

/** An Envoy file from the test harness, with the bare configuration in it. */
function harnessFile(options) {
  const env = { OP_RSA_KEY: '', OP_SEALING_SECRET: '', APP_SECRET: '' };
  return bootstrap({ port: 1, adminPort: 2, providers: [YAML.parse(BARE)], clusters: { pipes: 3 }, env, ...options });
}
const filtersOf = (file) => file.static_resources.listeners[0].filter_chains[0].filters[0].typed_config.http_filters;

test('the example Envoy file has no error and no warning', () => {
  const result = check(projectFile('envoy/envoy.yaml'), { flags: ['--allow-unset', '--strict'] });
  assert.match(passed(result), /ok: http:\/\/localhost:10000\/oidc, 4 applications, 2 guards/);
});

test('a missing flag, an unknown cluster and a variable that is not passed are found in one run', () => {
  const edits = [
    [/ +allow_on_headers.*\n/, ''],
    ['cluster: pipes', 'cluster: pipe'],
    [/ +- APP_SECRET\n/, ''],
  ];
  failed(
    check(edits.reduce((text, edit) => edited(text, ...edit), STARTER)),
    /error: allow_on_headers_stop_iteration: must be true/,
    /error: pipes\.passwords\.cluster: no cluster "pipe"; did you mean "pipes"\?/,
    /error: rps\[0\]\.client_secret: APP_SECRET is not passed to the VM; add it to .*host_env_keys/,
    /3 errors/,
  );
});

test('--allow-unset does not excuse a variable that is not passed', () => {
  failed(checkEdited(/ +- APP_SECRET\n/, '', { flags: ['--allow-unset'] }), /APP_SECRET is not passed/);
});

test('a variable in key_values needs no environment', () => {
  const file = edited(STARTER, /- APP_SECRET\n/, `- UNUSED\n${' '.repeat(28)}key_values: {APP_SECRET: ""}\n`);
  failed(check(file), /client_secret: must not be empty/);
});

test('a cluster that may come from a management server is only noted', () => {
  const result = check(
    `${edited(STARTER, 'cluster: pipes', 'cluster: remote')}dynamic_resources: {cds_config: {ads: {}}}\n`,
  );
  passed(result);
  assert.match(result.stderr, /note: the cluster "remote" is not in this file/);
});

for (const format of ['struct', 'json', 'yaml']) {
  test(`a configuration handed over as ${format} is read`, () => {
    assert.match(passed(check(JSON.stringify(harnessFile({ format })))), /1 application/);
  });
}

test("Envoy's fields may be in camel case", () => {
  const fields = /static_resources|http_filters|typed_config|vm_config|host_env_keys|allow_on_headers_stop_iteration/g;
  const camel = STARTER.replace(fields, (field) => field.replace(/_(.)/g, (_, letter) => letter.toUpperCase()));
  passed(check(camel, { flags: ['--strict'] }));
});

test('each of several providers is checked, and another Wasm plugin is left alone', () => {
  const good = YAML.parse(BARE);
  const file = harnessFile({ providers: [good, { ...good, issuer: 'http://example.com' }, { greeting: 'hello' }] });
  filtersOf(file)[2].typed_config.config.vm_config.code.local.filename = 'hello.wasm';
  failed(check(JSON.stringify(file)), /\(oidc-1\): error: issuer: must be https/, /1 error,/);
});

test('a pair needs no flag, but does need its second filter', () => {
  const file = harnessFile({ istio: true });
  passed(check(JSON.stringify(file)));
  filtersOf(file).splice(1, 1);
  failed(check(JSON.stringify(file)), /use_hold_filter: the next filter must be this module/);
});

test('a file with no provider, or with its settings in the wrong place, is an error', () => {
  failed(check('static_resources: {listeners: []}'), /found no Wasm HTTP filter/);
  failed(
    checkEdited('google.protobuf.Struct', 'google.protobuf.StringValue'),
    /a StringValue has its settings as text/,
  );
  failed(checkEdited(/ value:\n/, ' settings:\n'), /a Struct has its settings in a map under `value`/);
});

test('a syntax error inside a StringValue is found, whatever the module is called', () => {
  const file = harnessFile({ providers: [`${BARE}\tpipe_id: profile\n`], module: 'plugin.wasm' });
  failed(check(JSON.stringify(file)), /the configuration of oidc-0: not valid YAML at line \d+.*tab/);
});

test('a byte-order mark is an error in JSON, where Envoy refuses it, but not in YAML', () => {
  const checkSavedAs = (name) =>
    opctl(['check', saved(`\ufeff${JSON.stringify(harnessFile())}`, name)], { env: SECRETS });
  failed(checkSavedAs('envoy.json'), /only as JSON in UTF-8, with no byte-order mark/);
  passed(checkSavedAs('envoy.yaml'));
});

test('a listener that takes any certificate is an error only where certificates identify someone', () => {
  const tls = {
    typed_config: { common_tls_context: { validation_context: { trust_chain_verification: 'ACCEPT_UNTRUSTED' } } },
  };
  const withSettings = (more) =>
    check(JSON.stringify(harnessFile({ tls, providers: [{ ...YAML.parse(BARE), ...more }] })));
  passed(withSettings({}));
  const rps = [
    { client_id: 'job', tls_client_auth_san_uri: 'spiffe://example/job', grant_types: 'client_credentials' },
  ];
  failed(withSettings({ rps }), /ACCEPT_UNTRUSTED/);
  const authenticators = [{ id: 'card', type: 'envoy', subject: 'connection.subject_peer_certificate' }];
  failed(withSettings({ authenticators }), /ACCEPT_UNTRUSTED/);
});

test('risky Envoy settings are warnings, which --strict makes fatal', () => {
  warned(checkEdited('use_remote_address: true', 'use_remote_address: false'), /use_remote_address/);
  warned(checkEdited('FAIL_RELOAD', 'FAIL_OPEN'), /passwords and client secrets would go on/);
  failed(checkEdited('FAIL_RELOAD', 'FAIL_CLOSED', { flags: ['--strict'] }), /set FAIL_RELOAD/, /0 errors, 1 warning/);
});

test('unquoted text is judged as Envoy reads it, not as the filter would', () => {
  passed(check(`${BARE}    client_name: no\n    <<: {require_pkce: true}\n`));
  failed(check(withSetting('client_name: no')), /rps\[0\]\.client_name: .*quote it/);
  failed(check(withSetting('<<: {require_pkce: true}')), /Envoy has no merge keys/);
});

test('a claim that Envoy would silently change is a warning', () => {
  const result = check(withSetting('access_token_claims: {country: NO, office: 0123, tenant: 4000000000, city: "NO"}'));
  warned(result, /access_token_claims\.country: Envoy reads this as false/);
  warned(result, /access_token_claims\.office: Envoy reads this as 83/);
  warned(result, /access_token_claims\.tenant: Envoy reads this as "4000000000"/);
  assert.doesNotMatch(result.stderr, /city/);
});

const checkManager = (manager, options) =>
  check(JSON.stringify(harnessFile({ manager: { use_remote_address: true, ...manager }, ...options })));

test("local_reply_config is named, unless it keeps to Envoy's own replies", () => {
  const json = { json_format: { message: '%LOCAL_REPLY_BODY%' } };
  failed(checkManager({ local_reply_config: { body_format: json } }), /body_format: it rewrites every answer/);
  const mapping = (filter) => checkManager({ local_reply_config: { mappers: [{ filter, body_format_override: json }] } });
  const [byStatus, byFlag] = [{ status_code_filter: {} }, { response_flag_filter: {} }];
  for (const filter of [byStatus, { or_filter: { filters: [byStatus, byFlag] } }]) warned(mapping(filter), /mappers\[0\]/);
  for (const filter of [byFlag, { and_filter: { filters: [byStatus, byFlag] } }]) {
    assert.doesNotMatch(mapping(filter).stderr, /local_reply_config/);
  }
});

test('a demand for TLS in the routes is named, on a listener that has none', () => {
  const host = (fields) => ({ route_config: { virtual_hosts: [{ name: 'all', domains: ['*'], ...fields }] } });
  warned(checkManager(host({ require_tls: 'ALL' })), /require_tls: the filter runs before the routes/);
  warned(checkManager(host({ routes: [{ redirect: { https_redirect: true } }] })), /https_redirect: the filter runs/);
  assert.doesNotMatch(checkManager(host({ require_tls: 'ALL' }), { tls: { name: 'tls' } }).stderr, /require_tls/);
});

test('proxies that both Envoy and the provider would count are a warning', () => {
  const providers = [{ ...YAML.parse(BARE), trusted_proxy_hops: 1 }];
  warned(checkManager({ xff_num_trusted_hops: 1 }, { providers }), /trusted_proxy_hops: with xff_num_trusted_hops/);
  for (const result of [checkManager({}, { providers }), checkManager({ xff_num_trusted_hops: 1 })]) {
    assert.doesNotMatch(result.stderr, /trusted_proxy_hops/);
  }
});
