// Reads the examples out of the manual.
import assert from 'node:assert/strict';
import { globSync } from 'node:fs';

import { projectFile } from './opctl.mjs';
import { ROOT } from './paths.mjs';

export const PAGES = globSync(['*.md', 'docs/*.md'], { cwd: ROOT });

/** A page's fenced blocks of one language, as `{ line, heading, text }`. */
export function blocksOf(page, language) {
  const markdown = projectFile(page);
  const blocks = [];
  let heading;
  for (const match of markdown.matchAll(/^#+ (.*)$|^( *)```(\w*)\n([^]*?)^\2```$/gm)) {
    const [, title, indent, tag, body] = match;
    heading = title ?? heading;
    if (tag !== language) continue;
    const line = markdown.slice(0, match.index).split('\n').length;
    blocks.push({ line, heading, text: body.replaceAll(new RegExp(`^${indent}`, 'gm'), '') });
  }
  return blocks;
}

/** The texts of a section's blocks of one language. */
export const textsUnder = (page, heading, language) =>
  blocksOf(page, language)
    .filter((block) => block.heading === heading)
    .map(({ text }) => text);

/** The shell commands of a section: its first block, or the one at `index`. */
export function commandsUnder(page, heading, index = 0) {
  const text = textsUnder(page, heading, 'sh')[index];
  assert.ok(text, `${page} has no such commands under "${heading}"`);
  return text.trimEnd();
}
