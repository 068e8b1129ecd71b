// openid-client binds a public client's tokens to a key.
import assert from "node:assert/strict";
import { test } from "node:test";
import * as oidc from "openid-client";
import { approve } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { authorization, discover } from "../harness/relying-party.js";

const payload = (jwt) => JSON.parse(Buffer.from(jwt.split(".")[1], "base64url"));

const challenged = (error) => error instanceof oidc.WWWAuthenticateChallengeError && error.status === 401;

/** Collects the paths that demand a nonce, since the library retries silently. */
function watchNonces(client) {
  const paths = [];
  client[oidc.customFetch] = async (url, options) => {
    const response = await fetch(url, options);
    const said = `${response.headers.get("WWW-Authenticate")} ${await response.clone().text()}`;
    if (said.includes("use_dpop_nonce")) paths.push(new URL(url).pathname);
    return response;
  };
  return paths;
}

for (const require_nonce of [false, true]) {
  test(`DPoP ${require_nonce ? "with" : "without"} nonces`, async (t) => {
    const { application, browser, grantry } = await deploy((stop) => t.after(stop), { dpop: { require_nonce } });
    const client = await discover(grantry.url, "spa");
    const askedForNonce = watchNonces(client);
    const [key, otherKey] = [await oidc.randomDPoPKeyPair(), await oidc.randomDPoPKeyPair()];
    // A new handle knows no nonce, so that each endpoint has to ask for one.
    const proving = (pair) => ({ DPoP: oidc.getDPoPHandle(client, pair) });

    const parameters = { redirect_uri: `${application.url}/callback`, scope: "openid profile" };
    const push = (...sent) => oidc.buildAuthorizationUrlWithPAR(...sent, proving(key));
    const { url, redeem } = await authorization(client, parameters, push);
    const tokens = await redeem(await approve(t, browser, url), proving(key));
    const fresh = await oidc.refreshTokenGrant(client, tokens.refresh_token, {}, proving(key));
    const userinfo = (options) => oidc.fetchUserInfo(client, fresh.access_token, "alice", options);

    await t.test("the tokens name the key, also after a refresh", async () => {
      const jkt = await proving(key).DPoP.calculateThumbprint();
      for (const { token_type, access_token } of [tokens, fresh]) {
        assert.equal(token_type, "dpop");
        assert.deepEqual(payload(access_token).cnf, { jkt });
      }
    });

    await t.test("userinfo takes the token with a proof", async () => {
      assert.equal((await userinfo(proving(key))).name, "Alice Example");
      assert.deepEqual(askedForNonce, require_nonce ? ["/par", "/token", "/token", "/userinfo"] : []);
    });

    await t.test("without the key, neither token is of use", async () => {
      for (const options of [{}, proving(otherKey)]) {
        await assert.rejects(userinfo(options), challenged);
        await assert.rejects(oidc.refreshTokenGrant(client, fresh.refresh_token, {}, options), {
          error: "invalid_grant",
        });
      }
    });
  });
}
