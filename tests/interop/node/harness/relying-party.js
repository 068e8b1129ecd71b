// openid-client, used as its documentation says.
import * as oidc from "openid-client";

export function discover(issuer, clientId, authentication = oidc.None(), metadata = undefined) {
  // Without the second option, the library trusts the connection and skips the signatures of ID tokens.
  const execute = [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks];
  return oidc.discovery(new URL(issuer), clientId, metadata, authentication, { execute });
}

/** Returns the URL to send the user to, and `redeem`, which takes the callback URL or the posted `Request`. */
export async function authorization(client, parameters, build = oidc.buildAuthorizationUrl) {
  const checks = {
    pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
    expectedState: oidc.randomState(),
    expectedNonce: oidc.randomNonce(),
    maxAge: parameters.max_age,
  };
  const url = await build(client, {
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: "S256",
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    ...parameters,
  });
  const redeem = (callback, options) =>
    oidc.authorizationCodeGrant(client, callback instanceof Request ? callback : new URL(callback), checks, {}, options);
  return { url: url.href, redeem };
}
