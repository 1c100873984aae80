import { setTimeout as sleep } from 'node:timers/promises';

/** Polls `probe` until it returns something truthy, and returns that. An exception ends the wait. */
export async function until(what, probe, { seconds = 90 } = {}) {
  const deadline = Date.now() + seconds * 1000;
  for (;;) {
    const result = await probe();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`waited ${seconds} s for ${what}`);
    await sleep(40);
  }
}

export const now = () => Math.floor(Date.now() / 1000);

/** Waits for the clock, which Envoy shares, to pass a Unix time such as a token's `exp`. */
export const untilAfter = (time) => until(`the clock to pass ${time}`, () => now() > time);
