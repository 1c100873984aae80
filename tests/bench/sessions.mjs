// Signs many users in. The tests' browser is too slow for 100,000 of them, so this is a barer one.
import assert from 'node:assert/strict';

import { Pool } from 'undici';

import { encode, FORM } from '../support/http.mjs';
import { CONNECTIONS } from './wrk.mjs';

const attribute = (tag, name) => new RegExp(` ${name}="([^"]*)"`).exec(tag)[1];

function filledInForm(page, username) {
  const hidden = page.match(/<input[^>]* type="hidden"[^>]*>/g) ?? [];
  const fields = Object.fromEntries(hidden.map((tag) => [attribute(tag, 'name'), attribute(tag, 'value')]));
  return { address: attribute(page, 'action'), body: encode({ ...fields, username, password: 'password' }) };
}

async function signIn(pool, rp, parameters, username) {
  const origin = rp.op.issuer;
  const jar = new Map();
  const cookie = () => [...jar.values()].filter((pair) => !pair.endsWith('=')).join('; ');
  let next = { address: rp.authorizeUrl(parameters) };
  for (let step = 0; step < 3; step++) {
    const { pathname, search } = new URL(next.address, origin);
    const { statusCode, headers, body } = await pool.request({
      method: next.body ? 'POST' : 'GET',
      path: pathname + search,
      headers: { cookie: cookie(), ...(next.body && { origin, 'content-type': FORM }) },
      body: next.body,
    });
    const page = await body.text();
    assert.ok(statusCode === 200 || statusCode === 303, `a sign-in got ${statusCode}: ${page}`);
    for (const line of [headers['set-cookie'] ?? []].flat()) jar.set(line.split('=')[0], line.split(';')[0]);
    const code = headers.location && new URL(headers.location, origin).searchParams.get('code');
    if (code) return { cookie: cookie(), code };
    next = headers.location ? { address: headers.location } : filledInForm(page, username);
  }
  assert.fail(`a sign-in gave no code, and went on to ${next.address}`);
}

/** Returns each user's `cookie` header, and the `code` that `rp` was sent. */
export async function signInUsers(rp, parameters, count) {
  const pool = new Pool(rp.op.issuer, { connections: CONNECTIONS });
  const users = [];
  let started = 0;
  const browser = async () => {
    while (started < count) users.push(await signIn(pool, rp, parameters, `user-${started++}`));
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, browser)).finally(() => pool.destroy());
  return users;
}
