// Tests CORS: a client's own pages can read its tokens and claims, and other pages cannot.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { newPage, press, signIn, watch } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { sendPage, startSite } from "../harness/site.js";

const { application, browser, grantry } = await deploy(after);

async function runApp(page) {
  await page.goto(`${application.url}/spa?issuer=${grantry.url}`, { waitUntil: "commit" });
  await page.getByRole("heading", { name: "Sign in" }).waitFor();
  await page.waitForLoadState();
  await signIn(page);
  // Do not store the approval, so that every test sees the consent page.
  await page.getByLabel("Remember my choice").uncheck();
  await press(page, "Allow");
  const result = JSON.parse(await page.locator("output:not(:empty)").textContent());
  assert.equal(result.error, undefined);
  return result;
}

/** The status that a script on the page sees, or "blocked". */
function statusFrom(page, path, { form, headers } = {}) {
  const script = async (sent) => {
    const options = sent.form ? { method: "POST", body: new URLSearchParams(sent.form) } : { headers: sent.headers };
    return fetch(sent.url, options).then((response) => response.status, () => "blocked");
  };
  return page.evaluate(script, { url: grantry.url + path, form, headers });
}

async function statusesFrom(page, tokens) {
  const { access_token, refresh_token } = tokens;
  return {
    discovery: await statusFrom(page, "/.well-known/openid-configuration"),
    jwks: await statusFrom(page, "/jwks"),
    userinfo: await statusFrom(page, "/userinfo", { headers: { Authorization: `Bearer ${access_token}` } }),
    userinfoWithoutPreflight: await statusFrom(page, "/userinfo", { form: { access_token } }),
    token: await statusFrom(page, "/token", { form: { client_id: "spa", grant_type: "refresh_token", refresh_token } }),
  };
}

test("a single-page app signs in, refreshes and reads userinfo", async (t) => {
  const page = await newPage(t, browser);
  const seen = watch(page);
  const { user } = await runApp(page);
  assert.deepEqual(user, { sub: "alice", email: "alice@example.com", email_verified: true });
  assert.deepEqual(seen, { consoleErrors: [], origins: new Set([application.url, grantry.url]) });
});

test("it can revoke, and read the errors that follow", async (t) => {
  const page = await newPage(t, browser);
  const { tokens } = await runApp(page);
  assert.equal(await statusFrom(page, "/revoke", { form: { client_id: "spa", token: tokens.refresh_token } }), 200);
  const expected = { discovery: 200, jwks: 200, userinfo: 401, userinfoWithoutPreflight: 401, token: 400 };
  assert.deepEqual(await statusesFrom(page, tokens), expected);
});

test("a page of another origin reads only discovery and the keys", async (t) => {
  // Another port would not be foreign, as a redirect URI on loopback matches them all.
  const foreign = await startSite((_request, response) => sendPage(response, "Foreign"), "127.0.0.1");
  t.after(foreign.stop);
  const page = await newPage(t, browser);
  const { tokens } = await runApp(page);

  await page.goto(foreign.url);
  const seen = watch(page);
  assert.deepEqual(await statusesFrom(page, tokens), {
    discovery: 200,
    jwks: 200,
    userinfo: "blocked",
    userinfoWithoutPreflight: "blocked",
    token: "blocked",
  });
  assert.equal(seen.consoleErrors.filter((text) => text.includes("blocked by CORS policy")).length, 3);
});
