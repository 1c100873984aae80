// The npm package oidc-provider, as the company's existing provider.
import { text } from 'node:stream/consumers';

import Provider from 'oidc-provider';

import { makeKey, makeSecret } from '../support/keys.mjs';
import { serve } from '../support/servers.mjs';

// The package's own development pages load fonts from the internet.
const PAGE = `<!doctype html><title>Upstream</title>
<form method="post"><input name="login"><button>Go</button><button name="abort" value="1">Abort</button></form>`;

const LOGOUT_PAGES = {
  logoutSource: (context, form) => void (context.body = form.replace('</form>', '<button name="logout" value="yes">Yes</button>$&')),
  postLogoutSuccessSource: (context) => void (context.body = 'Signed out'),
};

const findAccount = (_, id) => ({ accountId: id, claims: () => ({ sub: id, email: `${id}@corp.example` }) });

async function grantEverything({ oidc: { provider, client, session } }) {
  const grant = new provider.Grant({ clientId: client.clientId, accountId: session.accountId });
  grant.addOIDCScope('openid email');
  await grant.save();
  return grant;
}

async function interact(provider, request, response) {
  if (request.method === 'GET') {
    const { params } = await provider.interactionDetails(request, response);
    const page = PAGE.replace('name="login"', `$& value="${encodeURIComponent(params.login_hint ?? '')}"`);
    return response.setHeader('content-type', 'text/html').end(page);
  }
  const form = new URLSearchParams(await text(request));
  const result = form.has('abort') ? { error: 'access_denied' } : { login: { accountId: form.get('login') } };
  return provider.interactionFinished(request, response, result);
}

/** It is on `localhost`, which to a browser is another site than the filter's 127.0.0.1. */
export async function startRealUpstream(redirectUri) {
  let provider;
  const server = await serve((request, response) =>
    request.url.startsWith('/interaction/') ? interact(provider, request, response) : provider.callback()(request, response),
  );
  const issuer = `http://localhost:${server.port}`;
  const client = { client_id: 'gateway', client_secret: makeSecret() };
  const cookies = { keys: [makeSecret()] };

  /** Replaces its one signing key without notice, as after a leak. */
  function rotateKey() {
    provider = new Provider(issuer, {
      clients: [
        {
          ...client,
          redirect_uris: [redirectUri],
          post_logout_redirect_uris: [new URL('logged_out', redirectUri).href],
          backchannel_logout_uri: new URL('logout', redirectUri).href,
          backchannel_logout_session_required: true,
        },
      ],
      // Its own dispatcher does not call loopback, which is where the filter under test is.
      fetch: (url, options) => fetch(url, { ...options, dispatcher: undefined }),
      jwks: { keys: [makeKey('rsa').jwk] },
      claims: { openid: ['sub'], email: ['email'] },
      cookies,
      features: { devInteractions: { enabled: false }, backchannelLogout: { enabled: true }, rpInitiatedLogout: LOGOUT_PAGES },
      pkce: { required: () => true },
      ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
      findAccount,
      loadExistingGrant: grantEverything,
      renderError: (context, error) => Object.assign(context, { body: error }),
    });
  }

  rotateKey();
  return { port: server.port, stop: server.stop, settings: { issuer, ...client }, rotateKey };
}
