// As much of a browser as the provider's pages need: cookies, redirects and forms.
import assert from 'node:assert/strict';

import { parse } from 'node-html-parser';
import { CookieJar } from 'tough-cookie';

import { mergeOptions, send, withQuery } from './http.mjs';
import { PASSWORD } from './pipes.mjs';

const MAX_REDIRECTS = 10;

export class Browser {
  jar = new CookieJar();
  /** Every response so far, redirects included. */
  history = [];

  /**
   * It follows a redirect within one origin or to one of `origins`, and stops at any other, such as
   * an application's callback. `transport` makes each request, and is like `send`.
   */
  constructor({ origins = [], transport = send, ...options } = {}) {
    Object.assign(this, { origins, transport, options });
  }

  /** One request with this browser's cookies. The options are those of `send`. */
  async request(url, options) {
    const cookie = this.jar.getCookieStringSync(url) || undefined;
    const response = await this.transport(
      url,
      mergeOptions(mergeOptions({ headers: { cookie } }, this.options), options),
    );
    for (const line of response.headers['set-cookie'] ?? []) this.jar.setCookieSync(line, url);
    const page = new Page(this, response);
    this.history.push(page);
    return page;
  }

  async open(url, options) {
    let page = await this.request(url, options);
    for (let hops = 0; page.location && this.#follows(page); hops++) {
      assert.ok(hops < MAX_REDIRECTS, `a redirect loop at ${page.url}`);
      page = await this.request(page.location);
    }
    return page;
  }

  #follows({ url, location }) {
    return [new URL(url).origin, ...this.origins].includes(new URL(location).origin);
  }
}

/** A response, as `send` returns it, that can be read and acted on as a page. */
class Page {
  #browser;
  #dom;

  constructor(browser, response) {
    this.#browser = browser;
    Object.assign(this, response);
    this.location = response.headers.location && new URL(response.headers.location, response.url).href;
  }

  get dom() {
    return (this.#dom ??= parse(this.text));
  }

  find(selector) {
    return this.dom.querySelector(selector) ?? undefined;
  }

  /** What a person reads on it. */
  get words() {
    return (this.find('body') ?? this.dom).structuredText;
  }

  get asksForPassword() {
    return Boolean(this.find('input[name=password]'));
  }

  /** The `method`, `action` and `fields` of the form that has controls of these names. */
  form(...names) {
    const form = this.dom
      .querySelectorAll('form')
      .find((candidate) => names.every((name) => candidate.querySelector(`[name="${name}"]`)));
    assert.ok(form, `no form with [${names}] in ${this}`);
    const inputs = form
      .querySelectorAll('input[name]')
      .map(({ attributes }) => [attributes.name, attributes.value ?? '']);
    return {
      method: (form.getAttribute('method') ?? 'get').toUpperCase(),
      action: new URL(form.getAttribute('action') ?? '', this.url).href,
      fields: Object.fromEntries(inputs),
    };
  }

  /** Fills in a form and submits it, hidden fields included. */
  submit(values = {}, options = {}) {
    const { method, action, fields } = this.form(...Object.keys(values));
    const form = { ...fields, ...values };
    if (method === 'GET') return this.#browser.open(withQuery(action, form), options);
    return this.#browser.open(action, mergeOptions({ form, headers: { origin: new URL(this.url).origin } }, options));
  }

  /** Presses the button of this name, and of this value where several share the name. */
  press(name, value) {
    const button = this.find(`button[name="${name}"]${value ? `[value="${value}"]` : ''}`);
    assert.ok(button, `no button ${name} ${value ?? ''} in ${this}`);
    return this.submit({ [name]: button.getAttribute('value') ?? '' });
  }

  signIn(username = 'alice', password = PASSWORD) {
    return this.submit({ username, password });
  }

  /** The authorization response that it hands to an application, in the query or as a form post. */
  get callback() {
    if (this.location) return Object.fromEntries(new URL(this.location).searchParams);
    return this.form('iss').fields;
  }

  toString() {
    return `${this.status} from ${this.url.slice(0, 200)}: ${this.location ?? this.words.slice(0, 500)}`;
  }
}
