// Tests the hybrid response type and `form_post` responses with openid-client.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { approve, heading, newPage, press, signIn, watch } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { authorization, discover } from "../harness/relying-party.js";
import { startSite } from "../harness/site.js";

const { application, browser, grantry, secret } = await deploy(after);

const SCOPE = "openid profile";

const plainClient = () => discover(grantry.url, "hybrid", oidc.ClientSecretBasic(secret));

async function hybridClient() {
  const client = await plainClient();
  oidc.useCodeIdTokenResponseType(client);
  return client;
}

/** Presses `button` as the user. Returns a function that redeems the response that the browser then posted. */
async function postedResponse(t, client, button, javaScriptEnabled) {
  const posts = [];
  // It sends the user on to another origin, which a `form-action` in the CSP would block.
  const callback = await startSite(async (request, response) => {
    const { method, headers, url } = request;
    posts.push(new Request(callback.url + url, { method, headers, body: await text(request) }));
    response.writeHead(303, { Location: application.url }).end();
  });
  t.after(callback.stop);
  const page = await newPage(t, browser, { javaScriptEnabled });
  const seen = watch(page);
  const parameters = { redirect_uri: `${callback.url}/callback`, response_mode: "form_post", prompt: "consent" };
  const { url, redeem } = await authorization(client, { ...parameters, scope: SCOPE });

  await page.goto(url);
  await signIn(page);
  await page.getByLabel("Remember my choice").uncheck();
  await press(page, button);
  if (!javaScriptEnabled) {
    assert.equal(await heading(page), "Going back to the application");
    await press(page, "Continue");
  }
  await page.waitForURL(application.url);
  assert.deepEqual(seen.consoleErrors, []);
  assert.deepEqual(posts.map((post) => post.url), [parameters.redirect_uri]);
  return () => redeem(posts[0]);
}

test("`code id_token` comes back in the fragment", async (t) => {
  const parameters = { redirect_uri: `${application.url}/callback`, scope: SCOPE };
  const { url, redeem } = await authorization(await hybridClient(), parameters);
  const callback = new URL(await approve(t, browser, url));
  assert.equal(callback.search, "");
  assert.ok(new URLSearchParams(callback.hash.slice(1)).has("id_token"));
  assert.equal((await redeem(callback)).claims().name, "Alice Example");
});

for (const javaScriptEnabled of [true, false]) {
  test(`a code is posted, with JavaScript ${javaScriptEnabled ? "on" : "off"}`, async (t) => {
    const redeem = await postedResponse(t, await plainClient(), "Allow", javaScriptEnabled);
    assert.equal((await redeem()).claims().name, "Alice Example");
  });
}

test("`code id_token` is posted", async (t) => {
  const redeem = await postedResponse(t, await hybridClient(), "Allow", true);
  assert.equal((await redeem()).claims().name, "Alice Example");
});

test("a denial is posted", async (t) => {
  const redeem = await postedResponse(t, await plainClient(), "Deny", true);
  await assert.rejects(redeem(), { error: "access_denied" });
});
