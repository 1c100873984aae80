// The provider and its applications as a test sees them: one method for each step of a flow.
import { createLocalJWKSet, jwtVerify } from 'jose';

import { Browser } from './browser.mjs';
import { codeOf, ok } from './expect.mjs';
import { basic, bearer, mergeOptions, send, withQuery } from './http.mjs';
import { makePkce } from './keys.mjs';

export class Provider {
  /** `config` needs only `issuer` and `rps`. `transport` makes each request, and is like `send`. */
  constructor(config, transport = send) {
    Object.assign(this, { config, issuer: config.issuer, send: transport });
  }

  /**
   * The same provider, reached with more options of `send`: `{ port }` of a replica, or `{ cert, key }`.
   * A function gives them anew for each request.
   */
  via(options) {
    const current = typeof options === 'function' ? options : () => options;
    return new Provider(this.config, (url, more) => this.send(url, mergeOptions(current(), more)));
  }

  /** A `fetch` that goes the same way as `send`, for client libraries. */
  fetch = async (url, init) => {
    const request = new Request(url, init);
    const body = request.body ? await request.text() : undefined;
    const response = await this.send(url, {
      method: request.method,
      headers: Object.fromEntries(request.headers),
      body,
    });
    return new Response(response.text || null, response);
  };

  url(endpoint, query) {
    const path = this.config.endpoints?.[endpoint] ?? `/${endpoint}`;
    return withQuery(this.issuer.replace(/\/$/, '') + path, query);
  }

  browser(options) {
    return new Browser({ transport: this.send, ...options });
  }

  /** A configured application. `overrides` change what it believes, such as its `client_secret`. */
  rp(clientId, overrides) {
    const settings = this.config.rps.find(({ client_id }) => client_id === clientId);
    return new RelyingParty(this, { client_id: clientId, ...settings, ...overrides });
  }

  async metadata() {
    return ok(await this.send(this.url('.well-known/openid-configuration')));
  }

  async jwks() {
    return ok(await this.send(this.url('jwks')));
  }

  /** Verifies a JWT against the published keys, and returns its `header` and `claims`. */
  async verify(token, options) {
    const keys = createLocalJWKSet(await this.jwks());
    const { protectedHeader, payload } = await jwtVerify(token, keys, { issuer: this.issuer, ...options });
    return { header: protectedHeader, claims: payload };
  }

  userinfo(accessToken, options) {
    return this.send(this.url('userinfo'), { headers: bearer(accessToken), ...options });
  }
}

/** In every method, a parameter given as `undefined` is left out. */
class RelyingParty {
  constructor(op, settings) {
    this.op = op;
    this.id = settings.client_id;
    [this.secret] = [settings.client_secret].flat();
    [this.redirectUri] = [settings.redirect_uri].flat();
  }

  parameters(more) {
    return { client_id: this.id, redirect_uri: this.redirectUri, response_type: 'code', scope: 'openid', ...more };
  }

  authorizeUrl(parameters) {
    return this.op.url('authorize', this.parameters(parameters));
  }

  /** Opens the authorization endpoint, and returns whatever page comes of that. */
  start(parameters, { browser = this.op.browser() } = {}) {
    return browser.open(this.authorizeUrl(parameters));
  }

  /** As `start`, but gives `user`'s password if asked for one. */
  async authorize(parameters, { browser, user } = {}) {
    const page = await this.start(parameters, { browser });
    return page.asksForPassword ? page.signIn(user) : page;
  }

  async code(parameters, options) {
    return codeOf(await this.authorize(parameters, options));
  }

  /** The whole code flow, with PKCE if there is no secret. Returns the token response's JSON. */
  async signIn(parameters, options) {
    const { challenge, proof } = this.secret ? {} : makePkce();
    return ok(await this.redeem(await this.code({ ...challenge, ...parameters }, options), proof));
  }

  /** Posts as this client: with Basic authentication if it has a secret, else with its `client_id`. */
  post(endpoint, form, options) {
    const identity = this.secret
      ? { headers: basic(this.id, this.secret), form }
      : { form: { client_id: this.id, ...form } };
    return this.op.send(this.op.url(endpoint), mergeOptions(identity, options));
  }

  redeem(code, form, options) {
    return this.post(
      'token',
      { grant_type: 'authorization_code', code, redirect_uri: this.redirectUri, ...form },
      options,
    );
  }

  refresh(token, form, options) {
    return this.post('token', { grant_type: 'refresh_token', refresh_token: token, ...form }, options);
  }

  clientCredentials(form, options) {
    return this.post('token', { grant_type: 'client_credentials', ...form }, options);
  }

  introspect(token, form, options) {
    return this.post('introspect', { token, ...form }, options);
  }

  async isActive(token) {
    return ok(await this.introspect(token)).active;
  }

  revoke(token, form, options) {
    return this.post('revoke', { token, ...form }, options);
  }
}
