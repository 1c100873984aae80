// A configuration as people save it gives what the clean file gives, or a message that names the
// cause: in opctl, and in the filter in real Envoy.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';

import { jwtVerify } from 'jose';
import YAML from 'yaml';

import { typed, wasmFilter } from '../support/bootstrap.mjs';
import { assertHas, ok } from '../support/expect.mjs';
import { RSA_KEY } from '../support/keys.mjs';
import { ENV as env, SHARED_ENVOY } from '../support/opctl-stack.mjs';
import { check, edited, failed, opctl, passed } from '../support/opctl.mjs';
import { freePort } from '../support/ports.mjs';
import { Provider } from '../support/provider.mjs';

const { SECRET } = env;
const port = await freePort();

const clean = (issuer) => `issuer: ${issuer}
keys:
  - private_key: \${env.KEY}
sealing_secrets: thirty-two-characters-or-even-more
use_jwt_access_tokens: true
rps:
  - client_id: job
    client_secret: \${env.SECRET}
    grant_types: [client_credentials]
    access_token_claims: {city: Umeå, floor: 3}
`;
const asJson = (text) => JSON.stringify(YAML.parse(text), null, '\t');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const swap = (from, to) => (text) => edited(text, from, to);

const SAME = {
  'no change': (text) => text,
  'a byte-order mark': (text) => `\ufeff${text}`,
  'UTF-16': (text) => utf16(`\ufeff${text}`),
  'big-endian UTF-16 with no mark': (text) => utf16(text).swap16(),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  'a blank first line and document markers': (text) => `\n---\n${text}...\n`,
  'tabs after colons': (text) => text.replaceAll(': ', ':\t'),
  'JSON with tabs, CRLF and a byte-order mark': (text) => `\ufeff${asJson(text).replaceAll('\n', '\r\n')}`,
  'anchors and a merge key': (text) =>
    `id_token_claims: &home {city: Umeå}\n${edited(text, '{city: Umeå,', '{<<: *home,')}`,
  'a quoted boolean': swap('true', '"True"'),
  'a key with \\n escapes': swap('${env.KEY}', `'${RSA_KEY.pem.replaceAll('\n', '\\n')}'`),
  'a key in base64': swap('${env.KEY}', btoa(RSA_KEY.pem)),
  'a key folded onto one line': swap('${env.KEY}', `>\n${RSA_KEY.pem.replace(/^/gm, '      ')}`),
  'a secret that ends in a line break': swap('${env.SECRET}', `|\n      ${SECRET}`),
  'a variable that ends in a line break': swap('env.SECRET', 'env.SECRET_LINE'),
};

const REFUSED = {
  'tabs as indentation': [swap('  - private_key', '\t- private_key'), /line 3.*indent with spaces, not tabs/],
  'a duplicate key': [
    (text) => `${text}use_jwt_access_tokens: false\n`,
    /use_jwt_access_tokens: duplicate key \(line 11\)/,
  ],
  'a duplicate key in JSON': [
    (text) => edited(asJson(text), '"floor": 3', '"floor": 3, "floor": 4'),
    /duplicate key "floor"/,
  ],
  'a no-break space': [swap('issuer: ', 'issuer:\u00a0'), /line 1 has a no-break space/],
  'JSON under a comment': [(text) => `// The provider\n${asJson(text)}`, /JSON has no comments/],
  'a numeric client_id': [swap('client_id: job', 'client_id: 0123'), /rps\[0\]\.client_id: .*quote it/],
  'a Windows code page': [(text) => Buffer.from(text, 'latin1'), /line 10 is not UTF-8; save the file as UTF-8/],
  'an unquoted variable in a list': [swap('${env.SECRET}', '[${env.SECRET}]'), /line 8.*must be quoted/],
};

const issuerAt = (index) => `http://127.0.0.1:${port}/${index}`;

/** A BytesValue reaches the filter as it is, whatever its encoding. */
function filterFor(contents, index) {
  const configuration = typed('google.protobuf.BytesValue', { value: Buffer.from(contents).toString('base64') });
  return wasmFilter(`saved-${index}`, '', { env, plugin: { configuration } });
}

const files = Object.values(SAME).map((save, index) => save(clean(issuerAt(index))));
const envoy = await SHARED_ENVOY.take({ port, before: files.map(filterFor) });
after(SHARED_ENVOY.release);

const claimsOf = (input) => passed(opctl(['claims', '-', '--client', 'job'], { input, env }));

for (const [index, variant] of Object.keys(SAME).entries()) {
  test(`${variant} gives the clean file's tokens`, async () => {
    const [file, issuer] = [files[index], issuerAt(index)];
    passed(check(file, { env, flags: ['--strict'] }));
    assert.equal(claimsOf(file), claimsOf(clean(issuer)));

    const op = new Provider({ issuer, rps: [{ client_id: 'job', client_secret: SECRET }] });
    const { access_token } = ok(await op.rp('job').clientCredentials());
    const { payload } = await jwtVerify(access_token, RSA_KEY.publicKey);
    assertHas(payload, { iss: issuer, city: 'Umeå', floor: 3 });
  });
}

for (const [variant, [save, message]] of Object.entries(REFUSED)) {
  test(`${variant} is refused by name`, async () => {
    const file = save(clean(issuerAt('refused')));
    failed(check(file, { env }), message);
    const update = await envoy.update({ before: [filterFor(file, variant)] });
    assert.equal(update.accepted, false);
    assert.match(update.log, message);
  });
}
