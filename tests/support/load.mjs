// Ways to make many requests, and to sum up their answers.
import { Agent } from 'node:http';

/** Runs `action(index)` `count` times at once. */
export const together = (count, action) => Promise.all(Array.from({ length: count }, (_, index) => action(index)));

/** Runs `action(index, lane)` `count` times, in `lanes` side by side. */
export async function repeat(count, action, { lanes = 1 } = {}) {
  let next = 0;
  await together(lanes, async (lane) => {
    while (next < count) await action(next++, lane);
  });
}

/** Options of `send` that reuse connections, for tests that make thousands of requests. */
export const keepAlive = () => ({ agent: new Agent({ keepAlive: true, scheduling: 'fifo' }) });

/** Settings of Envoy's connection manager. By default it closes an HTTP/1.1 connection after any 400. */
export const KEEP_CONNECTIONS = { stream_error_on_invalid_http_message: true };

/** Counts responses by their OAuth error, or else their status: `{ 200: 1, invalid_grant: 49 }`. */
export function tally(responses) {
  const groups = Object.groupBy(responses, ({ status, json }) => json?.error ?? status);
  return Object.fromEntries(Object.entries(groups).map(([outcome, group]) => [outcome, group.length]));
}

/** Makes Envoy hand connections to its workers evenly, where the kernel would favour one. */
export function balanceWorkers(bootstrap) {
  for (const listener of bootstrap.static_resources.listeners) {
    listener.connection_balance_config = { exact_balance: {} };
  }
}

/** A repeatable source of choices (Marsaglia's xorshift32). */
export function seeded(seed) {
  let state = seed;
  const below = (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Math.floor(((state >>> 0) / 2 ** 32) * bound);
  };
  return { below, pick: (choices) => choices[below(choices.length)] };
}
