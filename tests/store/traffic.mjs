// Applications that keep signing in and refreshing while parts of the fleet die under them.
import assert from 'node:assert/strict';

import { assertError, codeOf, ok } from '../support/expect.mjs';
import { repeat, together } from '../support/load.mjs';
import { authorizeSilently } from '../support/steps.mjs';
import { until } from '../support/wait.mjs';

const CONNECTION_ERRORS = ['ECONNREFUSED', 'ECONNRESET', 'EPIPE'];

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
  #clients;

  /** Starts six clients that use `browser`'s session honestly, and two pairs that race for codes. */
  constructor(rp, browser) {
    Object.assign(this, { rp, browser });
    this.#clients = together(8, async (index) => {
      while (this.#running) await (index < 6 ? this.#signInAndRefresh() : this.#race());
    });
    this.#clients.catch(() => (this.#running = false));
  }

  /** Waits until clients have been given `count` more grants. */
  async flow(count) {
    const goal = this.#grants.length + count;
    await Promise.race([
      this.#clients,
      until(`${count} more grants`, () => this.#grants.length >= goal || !this.#running),
    ]);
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

  async #code() {
    return codeOf(await insist(() => authorizeSilently(this.rp, this.browser)));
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
