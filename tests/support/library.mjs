// openid-client, an independent and strict client library, pointed at a provider of the harness.
import * as client from 'openid-client';

/** The library's view of one application. `authentication` defaults to its secret, or to none. */
export async function connect(op, clientId, authentication) {
  const rp = op.rp(clientId);
  const config = await client.discovery(new URL(op.issuer), clientId, rp.secret, authentication, {
    [client.customFetch]: op.fetch,
    execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
  });

  /** The code flow with PKCE. `push` goes through PAR, and `redeem` adds to the token request. */
  async function signIn(more, { push, redeem, DPoP } = {}) {
    const checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedState: client.randomState() };
    const parameters = rp.parameters({
      state: checks.expectedState,
      code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: 'S256',
      ...more,
    });
    const build = push ? client.buildAuthorizationUrlWithPAR : client.buildAuthorizationUrl;
    const url = await build(config, parameters, { DPoP });
    const form = await op.browser().open(url.href);
    const { location } = await form.signIn();
    return client.authorizationCodeGrant(config, new URL(location), checks, redeem, { DPoP });
  }

  return { config, signIn };
}
