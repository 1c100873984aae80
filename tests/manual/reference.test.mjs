// The reference pages against the product: the same settings, the same defaults, the same commands.
import assert from 'node:assert/strict';
import { test } from 'node:test';

import YAML from 'yaml';

import { opctl, passed, projectFile } from '../support/opctl.mjs';

const provider = JSON.parse(passed(opctl(['schema']))).else;

/** The rows of the tables of settings, as `{ section, type, name, fallback }`. */
function* rowsOf(markdown) {
  let section, columns, type;
  for (const line of markdown.split('\n')) {
    section = line.match(/^#+ (.*)/)?.[1] ?? section;
    const cells = line.split('|').map((cell) => cell.trim());
    if (!line.startsWith('|')) {
      columns = type = undefined;
    } else if (!columns) {
      columns = cells;
    } else if (columns.includes('Setting')) {
      const cell = (title) => cells[columns.indexOf(title)];
      type = cell('Type')?.match(/\w+/)?.[0] ?? type;
      for (const [, name] of cell('Setting').matchAll(/`(\w+)`/g)) {
        yield { section, type, name, fallback: cell('Default') };
      }
    }
  }
}

const rows = [...rowsOf(projectFile('docs/configuration.md'))];

/** The groups of settings that have a table, and its section. Others are spelt out as a default. */
const SECTIONS = {
  keys: 'Keys',
  rps: 'Applications',
  authorization: 'Authorization',
  failed_redirect: 'Authorization',
  federated_credentials: 'Federated credentials',
  token_exchange: 'Token exchange',
  trusted_issuers: 'Trusted issuers',
  registration: 'Registration',
  guards: 'Guards',
  rules: 'Rules',
  pipes: 'Pipes',
  authenticators: 'Authenticators',
  counts_as_mfa: 'Counts as MFA',
  factors: 'Factors',
  store: 'Store',
  throttle: 'Throttle',
  branding: 'Branding',
};

/** The objects that a setting is or holds: one, or one for each `type`. */
function groupsIn(setting) {
  if (setting.properties) return [setting];
  const inner = setting.items ?? setting.additionalProperties;
  return setting.oneOf ?? (inner ? groupsIn(inner) : []);
}

function* settingsOf(group, section) {
  const type = group.properties.type?.const;
  for (const [name, setting] of Object.entries(group.properties)) {
    // The manual lists once what an application inherits.
    if (section === 'Applications' && name in provider.properties) continue;
    yield { section, type, name, setting, isRequired: group.required.includes(name) };
    if (!(name in SECTIONS)) continue;
    for (const inner of groupsIn(setting)) yield* settingsOf(inner, SECTIONS[name]);
  }
}

const settings = [...settingsOf(provider, 'Provider')];

const describes = (row, { section, type, name }) =>
  row.section === section && row.name === name && (!row.type || row.type === type);

const label = ({ section, type, name }) => [section, type, name].filter(Boolean).join(' ');

test('every setting has a row in its own table, and every row is a setting', () => {
  assert.deepEqual(settings.filter((setting) => !rows.some((row) => describes(row, setting))).map(label), []);
  assert.deepEqual(rows.filter((row) => !settings.some((setting) => describes(row, setting))).map(label), []);
});

test('the manual gives the defaults that the settings are declared with', () => {
  assert.ok(settings.some(({ setting }) => setting.default === '10s'));
  for (const each of settings) {
    const { name, setting, isRequired } = each;
    const { fallback } = rows.find((row) => describes(row, each));
    assert.equal(fallback === 'required', isRequired, label(each));
    if (setting.default) assert.equal(fallback, `\`${setting.default}\``, label(each));

    // For these the manual points to the schema, and to an application's settings.
    const [group] = name in SECTIONS || ['texts', 'defaults'].includes(name) ? [] : groupsIn(setting);
    if (!group) continue;
    const declared = Object.entries(group.properties).flatMap(([key, inner]) => (inner.default ? [[key, inner.default]] : []));
    const written = YAML.parse(fallback.replaceAll('`', ''), { schema: 'failsafe' });
    assert.deepEqual(written, Object.fromEntries(declared), label(each));
  }
});

test('the manual lists the settings that registration.defaults takes', () => {
  const own = Object.keys(provider.properties.registration.properties.defaults.properties).filter((name) => !(name in provider.properties));
  const [list] = projectFile('docs/configuration.md').match(/`defaults` takes [^]*?\n\n/);
  assert.deepEqual(own.filter((name) => !list.includes(`\`${name}\``)), []);
});

test('the opctl page names every command and option', () => {
  const page = projectFile('docs/opctl.md');
  const commands = passed(opctl(['--help']))
    .match(/(?<=^ {2})[a-z][a-z-]+/gm)
    .filter((name) => name !== 'help');
  assert.ok(commands.includes('hash-secret'));
  for (const command of commands) {
    const options = passed(opctl([command, '-h'])).match(/--(?!help)[a-z-]+/g) ?? [];
    for (const word of [`opctl ${command}`, ...options]) assert.ok(page.includes(word), `${command}: ${word}`);
  }
});
