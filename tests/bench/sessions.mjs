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

/** Follows redirects and gives the password, until `outcome(location, page)` has a value. */
async function browse(pool, address, username, outcome) {
  const { origin } = new URL(address);
  const jar = new Map();
  const cookie = () => [...jar.values()].filter((pair) => !/^[^=]*=(deleted)?$/.test(pair)).join('; ');
  let next = { address };
  for (let step = 0; step < 5; step++) {
    const { pathname, search } = new URL(next.address, origin);
    const { statusCode, headers, body } = await pool.request({
      method: next.body ? 'POST' : 'GET',
      path: pathname + search,
      headers: { accept: 'text/html', cookie: cookie(), ...(next.body && { origin, 'content-type': FORM }) },
      body: next.body,
    });
    const page = await body.text();
    assert.ok([200, 302, 303].includes(statusCode), `a sign-in got ${statusCode}: ${page}`);
    for (const line of [headers['set-cookie'] ?? []].flat()) jar.set(line.split('=')[0], line.split(';')[0]);
    const location = headers.location && new URL(headers.location, origin);
    const found = await outcome(location, page);
    if (found) return { cookie: cookie(), ...found };
    next = location ? { address: atOwnOrigin(location, origin) } : filledInForm(page, username);
  }
  assert.fail(`a sign-in did not end, and went on to ${next.address}`);
}

/** Envoy's oauth2 filter sends browsers to a provider that is not there, so this says yes in its place. */
function atOwnOrigin(location, origin) {
  const { searchParams: asked } = location;
  if (location.origin === origin) return location.href;
  return `${asked.get('redirect_uri')}?${encode({ code: 'code', state: asked.get('state') })}`;
}

async function eachUser(address, count, outcome) {
  const pool = new Pool(new URL(address).origin, { connections: CONNECTIONS });
  const users = [];
  let started = 0;
  const browser = async () => {
    while (started < count) users.push(await browse(pool, address, `user-${started++}`, outcome));
  };
  await Promise.all(Array.from({ length: CONNECTIONS }, browser)).finally(() => pool.destroy());
  return users;
}

/** Returns each user's `cookie` header, and what `withCode` makes of the code that `rp` was sent. */
export const signInUsers = (rp, parameters, count, withCode = () => ({})) =>
  eachUser(rp.authorizeUrl(parameters), count, (location) => location?.searchParams.has('code') && withCode(location.searchParams.get('code')));

/** Returns the `cookie` header of each user, once they have been let through to a page with `text`. */
export const admitUsers = (address, text, count) => eachUser(address, count, (_, page) => page.includes(text) && {});
