// openid-client signs in, refreshes, revokes and signs out, with every check that it has.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import * as oidc from "openid-client";
import { heading, newPage, press, signIn } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { authorization, discover } from "../harness/relying-party.js";

const { application, browser, grantry, secret } = await deploy(after);

const CLIENTS = {
  client_secret_basic: ["portal", oidc.ClientSecretBasic(secret)],
  client_secret_post: ["portal", oidc.ClientSecretPost(secret)],
  none: ["spa", oidc.None()],
};
const REQUEST = { redirect_uri: `${application.url}/callback`, scope: "openid profile email groups" };
const ALICE = {
  sub: "alice",
  name: "Alice Example",
  preferred_username: "alice",
  email: "alice@example.com",
  email_verified: true,
  groups: ["staff"],
};

async function signedIn(t, client) {
  const page = await newPage(t, browser);
  // With `max_age` the library requires `auth_time`. `prompt` makes the request ignore earlier tests'
  // approvals.
  const { url, redeem } = await authorization(client, { ...REQUEST, max_age: 300, prompt: "consent" });
  await page.goto(url);
  await signIn(page);
  await press(page, "Allow");
  return { page, tokens: await redeem(page.url()) };
}

async function silently(page, client) {
  const { url, redeem } = await authorization(client, { ...REQUEST, prompt: "none" });
  await page.goto(url);
  return redeem(page.url());
}

for (const [method, credentials] of Object.entries(CLIENTS)) {
  const client = await discover(grantry.url, ...credentials);

  describe(`a client that authenticates with ${method}`, () => {
    test("discovers what it needs", () => {
      const metadata = client.serverMetadata();
      assert.ok(metadata.supportsPKCE());
      assert.ok(metadata.token_endpoint_auth_methods_supported.includes(method));
      // This makes the library demand `iss` in each response.
      assert.equal(metadata.authorization_response_iss_parameter_supported, true);
    });

    test("finds the user in the ID token and at userinfo", async (t) => {
      const { tokens } = await signedIn(t, client);
      for (const [claim, value] of Object.entries(ALICE)) assert.deepEqual(tokens.claims()[claim], value, claim);
      assert.deepEqual(await oidc.fetchUserInfo(client, tokens.access_token, "alice"), ALICE);
    });

    test("refreshes, and then revokes the grant", async (t) => {
      const { tokens } = await signedIn(t, client);
      const fresh = await oidc.refreshTokenGrant(client, tokens.refresh_token);
      assert.notEqual(fresh.refresh_token, tokens.refresh_token);
      assert.equal(fresh.claims().sub, "alice");
      assert.equal(fresh.claims().auth_time, tokens.claims().auth_time);
      assert.deepEqual(await oidc.fetchUserInfo(client, fresh.access_token, "alice"), ALICE);

      await oidc.tokenRevocation(client, fresh.refresh_token);
      await assert.rejects(oidc.refreshTokenGrant(client, fresh.refresh_token), { error: "invalid_grant" });
      await assert.rejects(oidc.fetchUserInfo(client, fresh.access_token, "alice"), (error) => {
        assert.ok(error instanceof oidc.WWWAuthenticateChallengeError, error);
        return error.cause[0].parameters.error === "invalid_token";
      });
    });

    test("signs the user out", async (t) => {
      const { page, tokens } = await signedIn(t, client);
      assert.equal((await silently(page, client)).claims().sub, "alice");

      const goodbye = `${application.url}/goodbye`;
      const parameters = { id_token_hint: tokens.id_token, post_logout_redirect_uri: goodbye, state: "bye" };
      await page.goto(oidc.buildEndSessionUrl(client, parameters).href);
      assert.equal(page.url(), `${goodbye}?state=bye`);
      assert.equal(await heading(page), "Application");
      await assert.rejects(silently(page, client), { error: "login_required" });
    });
  });
}
