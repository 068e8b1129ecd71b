// openid-client authenticates by JWT, pushes and signs its requests, and decrypts what it gets.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { approve } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { generateSigningKey } from "../harness/keys.js";
import { authorization, discover } from "../harness/relying-party.js";

const { application, browser, grantry, keys, secret } = await deploy(after);

const REQUEST = { redirect_uri: `${application.url}/callback`, scope: "openid profile" };
const stranger = await generateSigningKey();

const keyed = (clientId, metadata) => discover(grantry.url, clientId, oidc.PrivateKeyJwt(keys.signing), metadata);

const pushed = oidc.buildAuthorizationUrlWithPAR;
const signed = (client, parameters, key = keys.signing) => oidc.buildAuthorizationUrlWithJAR(client, parameters, key);
const signedAndPushed = async (client, parameters, key) =>
  pushed(client, (await signed(client, parameters, key)).searchParams);

async function tokensOf(t, client, build) {
  const { url, redeem } = await authorization(client, REQUEST, build);
  return redeem(await approve(t, browser, url));
}

const METHODS = {
  private_key_jwt: ["key-jwt", oidc.PrivateKeyJwt(keys.signing), oidc.PrivateKeyJwt(stranger)],
  client_secret_jwt: ["secret-jwt", oidc.ClientSecretJwt(secret), oidc.ClientSecretJwt(`not ${secret}`)],
};

for (const [method, [clientId, right, wrong]] of Object.entries(METHODS)) {
  test(`a client with ${method} redeems, refreshes, introspects and revokes`, async (t) => {
    const client = await discover(grantry.url, clientId, right);
    assert.ok(client.serverMetadata().token_endpoint_auth_methods_supported.includes(method));
    const { refresh_token } = await tokensOf(t, client);

    const impostor = await discover(grantry.url, clientId, wrong);
    await assert.rejects(oidc.refreshTokenGrant(impostor, refresh_token), { status: 401 });

    const fresh = await oidc.refreshTokenGrant(client, refresh_token);
    assert.equal((await oidc.tokenIntrospection(client, fresh.access_token)).client_id, clientId);
    await oidc.tokenRevocation(client, fresh.refresh_token);
    assert.equal((await oidc.tokenIntrospection(client, fresh.access_token)).active, false);
  });
}

const REQUESTS = {
  pushed: ["key-jwt", pushed, "request_uri"],
  signed: ["key-jwt", signed, "request"],
  "signed and pushed": ["bank", signedAndPushed, "request_uri"],
};

for (const [kind, [clientId, build, carrier]] of Object.entries(REQUESTS)) {
  test(`a user signs in by a ${kind} request`, async (t) => {
    const { url, redeem } = await authorization(await keyed(clientId), REQUEST, build);
    assert.deepEqual([...new URL(url).searchParams.keys()].sort(), ["client_id", carrier]);
    const tokens = await redeem(await approve(t, browser, url));
    assert.equal(tokens.claims().name, "Alice Example");
  });
}

test("a client that must sign cannot push a request that is plain, or signed by another key", async () => {
  const client = await keyed("bank");
  await assert.rejects(pushed(client, REQUEST), { error: "invalid_request" });
  await assert.rejects(signedAndPushed(client, REQUEST, stranger), { error: "invalid_request_object" });
});

test("a client decrypts its ID tokens and userinfo", async (t) => {
  const metadata = { userinfo_signed_response_alg: "ES256" };
  const client = await keyed("encrypted", metadata);
  oidc.enableDecryptingResponses(client, undefined, ...keys.decryption);

  const tokens = await tokensOf(t, client);
  const fresh = await oidc.refreshTokenGrant(client, tokens.refresh_token);
  for (const reply of [tokens, fresh]) {
    assert.equal(reply.id_token.split(".").length, 5, "the ID token is no JWE");
    assert.equal(reply.claims().name, "Alice Example");
  }
  assert.equal((await oidc.fetchUserInfo(client, fresh.access_token, "alice")).name, "Alice Example");

  const keyless = await keyed("encrypted", metadata);
  await assert.rejects(oidc.fetchUserInfo(keyless, fresh.access_token, "alice"), {
    code: "OAUTH_UNSUPPORTED_OPERATION",
  });
});
