// `opctl check` on a bare configuration, and where it gets its variables.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import { BARE, check, edited, failed, opctl, passed, saved, SECRETS, warned } from '../support/opctl.mjs';

const withoutSecrets = (text) => check(text, { env: {}, flags: ['--allow-unset'] });

test('a good configuration gets one line that sums it up', () => {
  const result = check(BARE);
  assert.equal(passed(result), 'standard input: ok: https://id.example.com/oidc, 1 application, keys for RS256\n');
  assert.equal(result.stderr, '');
});

test('every fault is named by its path, in one run', () => {
  const path = saved(`${BARE}    pipe_id: profil\n    redirect_on_eror: true\nttl: {code: soon}\n`);
  failed(
    opctl(['check', path], { env: SECRETS }),
    /config\.yaml: error: rps\[0\]\.pipe_id: no pipe "profil"; did you mean "profile"\?/,
    /rps\[0\]\.redirect_on_eror: unknown setting; did you mean "redirect_on_error"\?/,
    /ttl\.code: must be a number of seconds/,
    /3 errors, 0 warnings/,
  );
});

test('a fault in a secret does not show the secret', () => {
  const env = { ...SECRETS, OP_SEALING_SECRET: 'too-short-to-seal', OP_RSA_KEY: SECRETS.OP_RSA_KEY.slice(0, 400) };
  const message = failed(check(BARE, { env }), /sealing_secrets\[0\]: must have 32/, /private_key: is cut short/);
  for (const secret of ['too-short-to-seal', env.OP_RSA_KEY.split('\n')[1]]) assert.ok(!message.includes(secret));
});

test('a file that is missing, empty or not a configuration says so', () => {
  failed(opctl(['check', 'nowhere.yaml']), /nowhere\.yaml: No such file/);
  failed(check('# only a comment\n'), /the configuration is empty/);
  failed(check('- a list\n'), /must be a map of settings/);
  failed(check(Buffer.from([0x89, 0x50, 0x4e, 0x47])), /is not UTF-8/);
});

test('a mistake on the command line exits with 2, unlike a fault', () => {
  assert.equal(opctl(['check']).status, 2);
});

test('unset variables are one error that says what to do, beside the other faults', () => {
  failed(
    check(`${BARE}    pipe_id: profil\n`, { env: { OP_RSA_KEY: SECRETS.OP_RSA_KEY } }),
    /not set here: APP_SECRET, OP_SEALING_SECRET\. .*--env-file.*--allow-unset/,
    /no pipe "profil"/,
    /2 errors/,
  );
});

test('--allow-unset passes with no secrets, and says what it did not check', () => {
  const result = withoutSecrets(BARE);
  passed(result);
  assert.match(
    result.stderr,
    /note: not set, so their values were not checked: APP_SECRET, OP_RSA_KEY, OP_SEALING_SECRET/,
  );
});

test('--allow-unset still refuses a variable that is set to something bad', () => {
  failed(
    check(BARE, { env: { OP_RSA_KEY: 'not a key' }, flags: ['--allow-unset'] }),
    /keys\[0\]\.private_key: is not a private key/,
  );
});

test('--allow-unset finds a stand-in for each type of setting', () => {
  const result = withoutSecrets(`
    issuer: \${env.ISSUER}
    keys: [{private_key: "\${env.NEXT}", alg: EdDSA}, {private_key: "\${env.OP_EC_KEY}"}]
    id_token_headers: {alg: ES256}
    sealing_secrets: \${env.SEAL}
    enable_refresh_token: \${env.REFRESH}
    ttl: {session: "\${env.SESSION}"}
    store: {type: embedded, max_bytes: "\${env.SIZE}"}
    pipes: {passwords: {cluster: "\${env.CLUSTER}", path: "\${env.PIPE_PATH}"}}
    authenticators: [{id: password, type: password, pipe_id: passwords}]
    rps:
      - {client_id: "\${env.ONE}", redirect_uri: "\${env.ORIGIN}/callback"}
      - {client_id: "\${env.TWO}", jwks: "\${env.JWKS}", grant_types: client_credentials}
  `);
  assert.match(passed(result), /2 applications, keys for EdDSA ES256/);
});

test("a fault that may be the stand-in's is marked as such", () => {
  failed(withoutSecrets(`${BARE}    pipe_id: \${env.PIPE}\n`), /rps\[0\]\.pipe_id: .*with a stand-in for PIPE/);
});

test('--env-file reads what a shell would, and wins over the environment', () => {
  const lines = [
    '# keys',
    `export OP_RSA_KEY="${SECRETS.OP_RSA_KEY}"`,
    `OP_SEALING_SECRET='${SECRETS.OP_SEALING_SECRET}'`,
    'APP_SECRET=a=b',
    'HOST=login.example.com # the public name',
  ].join('\n');
  const windows = Buffer.from(`\ufeff${lines.replaceAll('\n', '\r\n')}`, 'utf16le');
  for (const contents of [lines, windows, lines.replaceAll('\n', '\r')]) {
    const flags = ['--env-file', saved(contents, 'secrets.env')];
    const result = check(edited(BARE, 'id.example.com', '${env.HOST}'), { env: { HOST: 'other.example' }, flags });
    assert.match(passed(result), /https:\/\/login\.example\.com\/oidc/);
  }
});

test('a bad line in an --env-file is named by its number, not shown', () => {
  const withFile = (text) => check(BARE, { flags: ['--env-file', saved(text, 'secrets.env')] });
  assert.doesNotMatch(failed(withFile('A=1\nhunter2\n'), /secrets\.env: line 2 is not NAME=value/), /hunter2/);
  failed(withFile('A="never closed\nB=2\n'), /line 1 opens a quote/);
});

test('a wildcard or plain http in a redirect URI is a warning, which fails only under --strict', () => {
  for (const [uri, pattern] of [
    ['https://app.example.com/*', /rps\[0\].redirect_uri\[0\]: .*wildcard/],
    ['http://app.example.com/callback', /rps\[0\].redirect_uri\[0\]: is plain http/],
  ]) {
    const text = edited(BARE, 'https://app.example.com/callback', uri);
    warned(check(text), pattern);
    failed(check(text, { flags: ['--strict'] }), pattern);
  }
});
