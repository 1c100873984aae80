// Envoy's own ways to guard a request, each as the `before` and `secrets` of `startEnvoy`.
import { httpFilter } from '../support/bootstrap.mjs';
import { makeSecret, RSA_KEY } from '../support/keys.mjs';

export const AUDIENCE = 'https://api.example.com/';

const atBackend = (path) => ({ uri: `http://backend${path}`, cluster: 'backend', timeout: '5s' });
const secret = (name) => ({ name, generic_secret: { secret: { inline_string: makeSecret() } } });

function jwtAuthn(issuer, settings) {
  const { n, e } = RSA_KEY.jwk;
  const local_jwks = { inline_string: JSON.stringify({ keys: [{ kty: 'RSA', n, e }] }) };
  const providers = { own: { issuer, audiences: [AUDIENCE], local_jwks, ...settings } };
  const rules = [{ match: { prefix: '/' }, requires: { provider_name: 'own' } }];
  return { before: [httpFilter('jwt_authn', 'JwtAuthentication', { providers, rules })] };
}

function oauth2(origin) {
  const config = {
    authorization_endpoint: 'https://id.example.com/authorize',
    token_endpoint: atBackend('/token'),
    redirect_uri: `${origin}/callback`,
    redirect_path_matcher: { path: { exact: '/callback' } },
    signout_path: { path: { exact: '/signout' } },
    credentials: { client_id: 'app-0', token_secret: { name: 'token' }, hmac_secret: { name: 'hmac' } },
  };
  return { before: [httpFilter('oauth2', 'OAuth2', { config })], secrets: ['token', 'hmac'].map(secret) };
}

/** By name, each as a function of the listener's origin. */
export const RIVALS = {
  jwt_authn: (origin) => jwtAuthn(origin),
  'jwt_authn with its cache': (origin) => jwtAuthn(origin, { jwt_cache_config: { jwt_cache_size: 2000 } }),
  oauth2,
  ext_authz: () => ({
    before: [httpFilter('ext_authz', 'ExtAuthz', { http_service: { server_uri: atBackend('/'), path_prefix: '/authz' } })],
  }),
};
