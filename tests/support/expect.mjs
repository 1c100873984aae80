// Assertions on responses, with messages that show what came instead.
import assert from 'node:assert/strict';

const show = ({ status, headers, text, words }) => `${status} ${headers.location ?? (words ?? text).slice(0, 600)}`;

/** Asserts a 200, and returns its JSON. */
export function ok(response) {
  assert.equal(response.status, 200, `expected 200, got ${show(response)}`);
  return response.json;
}

/** Asserts an RFC 6749 error with a description, and returns the description. */
export function assertError(response, status, error) {
  const message = `expected ${status} ${error}, got ${show(response)}`;
  assert.deepEqual([response.status, response.json?.error], [status, error], message);
  assert.ok(response.json.error_description, `${error} has no description`);
  return response.json.error_description;
}

/** Asserts a page that names the error and sends the browser nowhere. */
export function assertErrorPage(page, status, error = '') {
  const message = `expected a ${status} page with ${error}, got ${show(page)}`;
  assert.deepEqual([page.status, page.headers.location], [status, undefined], message);
  assert.match(page.headers['content-type'], /^text\/html/, message);
  assert.ok(page.text.includes(error), message);
}

/** Asserts that the application is sent this error and no code, and returns the description. */
export function assertCallbackError(page, error) {
  const { callback } = page;
  assert.deepEqual([callback.error, callback.code], [error, undefined], `expected ${error}, got ${show(page)}`);
  return callback.error_description;
}

/** Asserts that the application is sent a code, and returns it. */
export function codeOf(page) {
  assert.ok(page.callback.code, `expected a code, got ${show(page)}`);
  return page.callback.code;
}

/** Asserts that each member of `expected` is in `actual`. `undefined` stands for an absent one. */
export function assertHas(actual, expected) {
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, actual[key]])), expected);
}
