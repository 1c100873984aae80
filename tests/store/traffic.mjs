// Applications that keep signing in and refreshing while parts of the fleet die under them.
import assert from 'node:assert/strict';

import { assertError, codeOf, ok } from '../support/expect.mjs';
import { repeat, together } from '../support/load.mjs';
import { authorizeSilently, signIn } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const CONNECTION_ERRORS = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE'];

// A session's 501st grant ends its first. However long a restart takes, the traffic stays below that:
// it is spread over several sessions, and pauses after so many codes that no `flow` has asked for.
const SESSIONS = 4;
const SPARE_CODES = 150;

/** Repeats a request after a broken connection or a 503, as a client would, and says if it had to. */
async function insist(request) {
  let tries = 0;
  const response = await until('an answer', async () => {
    tries++;
    const answer = await request().catch((error) => assert.ok(CONNECTION_ERRORS.includes(error.code), error));
    const unavailable = answer?.status === 503 || answer?.location?.includes('error=temporarily_unavailable');
    return !unavailable && answer;
  });
  return { ...response, callback: response.location && response.callback, repeated: tries > 1 };
}

export class Traffic {
  /** The code and the latest tokens of each grant that a client was given. */
  #grants = [];
  /** For each code that two clients raced for, how many of them got tokens. */
  #races = [];
  #running = true;
  #codes = 0;
  #codeLimit = SPARE_CODES;
  #clients;

  /** Starts six clients that use their sessions honestly, and two pairs that race for codes. */
  static async start(rp) {
    const browsers = [];
    while (browsers.length < SESSIONS) browsers.push((await signIn(rp)).browser);
    return new Traffic(rp, browsers);
  }

  constructor(rp, browsers) {
    Object.assign(this, { rp, browsers });
    this.#clients = together(8, async (index) => {
      while (await this.#mayGoOn()) await (index < 6 ? this.#signInAndRefresh() : this.#race());
    });
    this.#clients.catch(() => (this.#running = false));
  }

  /** Waits until clients have been given `count` more grants. */
  async flow(count) {
    const goal = this.#grants.length + count;
    this.#codeLimit = Infinity;
    await Promise.race([
      this.#clients,
      until(`${count} more grants`, () => this.#grants.length >= goal || !this.#running),
    ]);
    this.#codeLimit = this.#codes + SPARE_CODES;
  }

  async stop() {
    this.#running = false;
    await this.#clients;
  }

  async assertNothingLostOrDoubled() {
    assert.ok(this.#races.includes(1), 'no race had a winner');
    assert.ok(Math.max(...this.#races) === 1, 'a code was redeemed twice');
    const check = async (index) => {
      const { code, access_token, refresh_token } = this.#grants[index];
      ok(await insist(() => this.rp.op.userinfo(access_token)));
      ok(await insist(() => this.rp.refresh(refresh_token)));
      assertError(await insist(() => this.rp.redeem(code)), 400, 'invalid_grant');
    };
    await repeat(this.#grants.length, check, { lanes: 8 });
  }

  async #mayGoOn() {
    await until('the traffic to go on', () => this.#codes < this.#codeLimit || !this.#running);
    return this.#running;
  }

  async #code() {
    const browser = this.browsers[this.#codes++ % SESSIONS];
    return codeOf(await insist(() => authorizeSilently(this.rp, browser)));
  }

  async #signInAndRefresh() {
    const code = await this.#code();
    const redeemed = await insist(() => this.rp.redeem(code));
    // The code was spent by a try whose answer never came, so this client was given nothing.
    if (redeemed.repeated && redeemed.json.error === 'invalid_grant') return;
    const { refresh_token } = ok(redeemed);
    this.#grants.push({ code, ...ok(await insist(() => this.rp.refresh(refresh_token))) });
  }

  async #race() {
    const code = await this.#code();
    const responses = await together(2, () => insist(() => this.rp.redeem(code)));
    this.#races.push(responses.filter(({ status }) => status === 200).length);
  }
}
