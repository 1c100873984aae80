// The manual's links lead somewhere, and its contents leave no page out.
import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';

import { PAGES } from '../support/manual.mjs';
import { projectFile } from '../support/opctl.mjs';
import { ROOT } from '../support/paths.mjs';

const prose = (page) => projectFile(page).replace(/^ *```[^]*?^ *```$/gm, '');

const anchorsOf = (page) =>
  prose(page)
    .match(/(?<=^#+ ).*/gm)
    .map((title) => title.toLowerCase().replace(/[^\w -]/g, '').replaceAll(' ', '-'));

/** Those within the project, as `[path, anchor]`. */
function linksOf(page) {
  const targets = prose(page).match(/(?<=\]\(|src=")(?!https?:)[^)"]+/g) ?? [];
  return targets.map((target) => target.split('#')).map(([path, anchor]) => [path ? join(dirname(page), path) : page, anchor]);
}

for (const page of PAGES) {
  test(`the links of ${page} lead somewhere`, () => {
    const isBroken = ([path, anchor]) => !existsSync(join(ROOT, path)) || (anchor && !anchorsOf(path).includes(anchor));
    assert.deepEqual(linksOf(page).filter(isBroken), []);
  });
}

test('the contents list every page', () => {
  const listed = ['docs/README.md', ...linksOf('docs/README.md').map(([path]) => path)];
  assert.deepEqual(PAGES.filter((page) => page.startsWith('docs/') && !listed.includes(page)), []);
});
