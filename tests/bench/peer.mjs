// The peer: oidc-provider, set up to do the same work as the filter and no more. It runs as a child
// process, which gets its settings as a message and answers when it listens.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';

import Provider from 'oidc-provider';

import { serve } from '../support/servers.mjs';

const SWEEP_MS = 5000;
const SIGN_IN_PATH = '/interaction/';

/**
 * An adapter for one kind of record. The built-in one keeps about 1,000 records in all, so it would
 * forget sessions under load. This one does less work: it copies nothing and has no index of grants.
 */
class MemoryStore {
  #records = new Map();
  #idByUid = new Map();

  constructor() {
    setInterval(() => {
      const now = Date.now();
      this.#deleteWhere(({ expires }) => expires <= now);
    }, SWEEP_MS);
  }

  async upsert(id, payload, seconds) {
    this.#records.set(id, { payload, expires: Date.now() + seconds * 1000 });
    if (payload.uid) this.#idByUid.set(payload.uid, id);
  }

  async find(id) {
    return this.#records.get(id)?.payload;
  }

  findByUid(uid) {
    return this.find(this.#idByUid.get(uid));
  }

  async consume(id) {
    this.#records.get(id).payload.consumed = Math.floor(Date.now() / 1000);
  }

  async destroy(id) {
    this.#records.delete(id);
  }

  async revokeByGrantId(grantId) {
    this.#deleteWhere(({ payload }) => payload.grantId === grantId);
  }

  #deleteWhere(matches) {
    this.#records.forEach((record, id) => matches(record) && this.#records.delete(id));
  }
}

/** Listing an application is the consent, as it is in the filter. */
async function grantWithoutAsking({ oidc: { provider, session, client, params } }) {
  const grantId = session.grantIdFor(client.clientId);
  if (grantId) return provider.Grant.find(grantId);
  const grant = new provider.Grant({ accountId: session.accountId, clientId: client.clientId });
  grant.addOIDCScope(params.scope);
  await grant.save();
  return grant;
}

/** oidc-provider issues JWT access tokens only for a resource server. */
function jwtAccessTokens(issuer, scope, alg) {
  const resourceServer = { scope, accessTokenFormat: 'jwt', jwt: { sign: { alg } } };
  return { enabled: true, defaultResource: () => issuer, getResourceServerInfo: () => resourceServer };
}

function configuration({ issuer, keys, rps, profile, ttl, accessToken, idToken }) {
  const [{ scopes }] = rps;
  return {
    adapter: MemoryStore,
    jwks: { keys },
    clients: rps.map(({ client_id, client_secret, redirect_uri, grant_types }) => ({
      client_id,
      client_secret,
      grant_types,
      redirect_uris: [redirect_uri],
      id_token_signed_response_alg: idToken,
    })),
    scopes,
    claims: { openid: ['sub'], profile: ['name'], email: ['email'] },
    routes: { authorization: '/authorize', userinfo: '/userinfo', introspection: '/introspect' },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...profile }) }),
    loadExistingGrant: grantWithoutAsking,
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: (_, client, token) => token.clientId === client.clientId },
      resourceIndicators: accessToken ? jwtAccessTokens(issuer, scopes.join(' '), accessToken) : { enabled: false },
    },
    ttl: {
      AuthorizationCode: ttl.code,
      AccessToken: ttl.access_token,
      ClientCredentials: ttl.access_token,
      IdToken: ttl.id_token,
      Session: ttl.session,
      Grant: ttl.session,
      Interaction: 60,
    },
  };
}

process.on('disconnect', () => process.exit());
const [settings] = await once(process, 'message');
const provider = new Provider(settings.issuer, configuration(settings));
const handle = provider.callback();

// No row times the peer's sign-in, so whoever asks becomes a new user.
await serve((request, response) => {
  if (!request.url.startsWith(SIGN_IN_PATH)) return handle(request, response);
  return provider.interactionFinished(request, response, { login: { accountId: randomUUID() } });
}, settings.port);
process.send('listening');
