// Tries passwords at the application `wiki`.
import assert from 'node:assert/strict';

import { together } from './load.mjs';
import { refuse } from './pipes.mjs';
import { until } from './wait.mjs';

let serial = 0;
export const wrong = () => `guess ${serial++}`;
export const stranger = () => `user-${serial++}`;

export async function attempt(op, username, password, browser) {
  return (await op.rp('wiki').start({ prompt: 'login' }, { browser })).signIn(username, password);
}

export function assertThrottled(page) {
  assert.equal(page.status, 429, `${page}`);
  assert.ok(Number(page.headers['retry-after']) > 0);
  assert.ok(page.asksForPassword && page.find('[role=alert]'));
}

/** Sends guesses side by side, and holds the pipe's answers until each has reached it or been refused. */
export async function guessInParallel(op, pipes, usernames) {
  const forms = await together(usernames.length, () => op.rp('wiki').start());
  const verdict = Promise.withResolvers();
  const start = pipes.calls.length;
  let answered = 0;
  return pipes.answering('passwords', verdict.promise, async () => {
    const pages = Promise.all(
      forms.map((form, index) => form.signIn(usernames[index], wrong()).finally(() => answered++)),
    );
    await until('every guess to arrive', () => answered + pipes.calls.length - start === forms.length);
    verdict.resolve(refuse('wrong password'));
    return pages;
  });
}

/** Asserts that few guesses of a burst are checked, and that the address waits for each. Its period is in hours. */
export async function assertBurstIsBounded(op, pipes, { guesses, workers }) {
  const { attempts, period } = op.config.throttle.address;
  const checked = await pipes.during(() => guessInParallel(op, pipes, Array.from({ length: guesses }, stranger)));
  assert.ok(checked.length <= attempts * workers, `${checked.length} guesses were checked`);
  const page = await attempt(op, stranger(), wrong());
  assertThrottled(page);
  const owed = Math.ceil((Number(page.headers['retry-after']) * attempts) / (parseInt(period) * 3600));
  assert.equal(attempts + owed - 1, checked.length, 'guesses charged, against guesses checked');
}
