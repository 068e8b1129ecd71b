// Tests in Chromium that the console names the cause of a refusal, and the people involved.
import assert from "node:assert/strict";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD } from "../harness/browser.js";
import { act, click, confirm, deployConsole, enter, go, textOf } from "../harness/console.js";

const { browser, grantry, secret, post } = await deployConsole(after);
const admin = (t, path = "") => enter(t, browser, `${grantry.url}/admin${path}`, "alice");

const KIOSK = `
clients:
  - client_id: kiosk
    secret: {env: CLIENT_SECRET}
    grant_types: [password]
    scopes: [invoices]
`;

/** Makes a change to the config files, and waits until the server serves it. */
async function reloadAfter(change) {
  const revision = async () => (await (await fetch(`${grantry.url}/readyz`)).json()).revision;
  const before = await revision();
  await change();
  while ((await revision()) === before) await new Promise((wake) => setTimeout(wake, 50));
}

const configFile = (name) => join(grantry.folder, "config", `${name}.yaml`);

/** Declares a user whose `sub` differs from their username, and returns an access token of theirs. */
async function addUser(username, sub) {
  await reloadAfter(() => writeFile(configFile(username), `users: [{username: ${username}, id: ${sub}, password: {env: PASSWORD}}]`));
  const response = await post("/token", { grant_type: "password", client_id: "kiosk", client_secret: secret, username, password: PASSWORD });
  return (await response.json()).access_token;
}

async function inspect(page, token) {
  await go(page, "Token inspector");
  await page.getByLabel("Token").fill(token);
  await click(page, "Inspect");
  await page.getByRole("heading", { name: "An access token" }).waitFor();
}

/** Searches the list on this page, and returns the text of its rows. */
async function search(page, text) {
  const oldResults = await page.locator("main table, main p.empty").elementHandle();
  await page.getByRole("searchbox").fill(text);
  await oldResults.waitForElementState("hidden");
  return page.locator("tbody tr").allInnerTexts();
}

await reloadAfter(() => writeFile(configFile("kiosk"), KIOSK));

test("the revocation of a user's token is found from her page, by her name, and by part of its action", async (t) => {
  const token = await addUser("carol", "u-7");
  const { page, consoleErrors } = await admin(t);
  await inspect(page, token);
  await page.getByText("valid", { exact: true }).waitFor();
  await click(page, "Revoke");
  assert.match(await page.getByRole("dialog").innerText(), /kiosk, for carol, loses this token/);
  await click(page.getByRole("dialog"), "Revoke");
  await page.getByText(/The token was revoked by user "alice" at/).waitFor();
  await assertAccessibleAndResponsive(page, "causes-inspector-revoked");

  await go(page, "carol");
  await go(page, "In the audit trail");
  const revocation = /token\.revoke\s+kiosk\s+for carol.*alice/s;
  assert.match(await textOf(page), /What was done to, or by, carol/);
  assert.match(await page.locator("tbody").innerText(), revocation);
  assert.equal(await page.locator("tbody tr").count(), 1);
  await assertAccessibleAndResponsive(page, "causes-audit-of-user");

  await go(page, "Show every event");
  for (const text of ["Carol", "revoke", "u-7"]) assert.match((await search(page, text))[0], revocation);
  assert.deepEqual(consoleErrors, []);
});

test("a stop is shown with its author on the user's page, in the inspector and in the refusal, and blames no file", async (t) => {
  const token = await addUser("dave", "u-8");
  const { page } = await admin(t, "/users");
  await go(page, "dave");
  await confirm(page, "Disable");
  assert.match(await textOf(page), /Disabled by an emergency stop, made by alice on \w+/);
  await assertAccessibleAndResponsive(page, "causes-user-disabled");

  const cause = /ser "dave" \(sub "u-8"\) is disabled by an emergency stop, made by user "alice" at 20/;
  await inspect(page, token);
  assert.match(await textOf(page), cause);
  assert.doesNotMatch(await textOf(page), /Decided by/);

  const refused = await post("/token", { grant_type: "password", client_id: "kiosk", client_secret: secret, username: "dave", password: PASSWORD });
  await go(page, "Refusals");
  const [row] = await search(page, refused.headers.get("x-request-id"));
  assert.match(row, cause);
  assert.doesNotMatch(row, /Decided by/);
});

test("repeats of a refusal share a row, and a pasted header finds any of them and the client's other refusal", async (t) => {
  const request = { grant_type: "password", client_id: "kiosk", username: "bob", password: PASSWORD };
  const ids = [];
  for (let repeat = 0; repeat < 40; repeat += 1) ids.push((await post("/token", { ...request, client_secret: "wrong" })).headers.get("x-request-id"));
  const other = await post("/token", { ...request, client_secret: secret, scope: "email" });

  const { page } = await admin(t, "/refusals");
  await assertAccessibleAndResponsive(page, "causes-refusals");
  const found = await search(page, `X-Request-Id: ${other.headers.get("x-request-id")}`);
  assert.equal(found.length, 1);
  assert.match(found[0], /not among the scopes of client "kiosk"\s+Decided by kiosk.yaml:6/);
  const [repeats] = await search(page, `X-Request-Id: ${ids[20]}`);
  assert.match(repeats, /40 times since.*sent a wrong secret\s+Decided by kiosk.yaml:4/s);
  assert.ok(repeats.includes(ids[20]));
});

test("the users have a total and last logins, and a disabled user who left the files can be enabled", async (t) => {
  await addUser("erin", "u-9");
  const { page } = await admin(t, "/users");
  assert.match(await page.getByRole("row", { name: "alice" }).innerText(), /just now/);
  assert.match(await page.locator(".paging").innerText(), /^1–(\d+) of \1/);
  await go(page, "erin");
  await confirm(page, "Disable");
  await reloadAfter(() => rm(configFile("erin")));

  await go(page, "Users");
  assert.match(await page.getByRole("row", { name: "erin" }).innerText(), /u-9\s+disabled\s+Removed from the config/);
  await assertAccessibleAndResponsive(page, "causes-users");
  await go(page, "erin");
  await assertAccessibleAndResponsive(page, "causes-user-removed");
  await act(page, "Enable");
  assert.match(await textOf(page), /erin\s+removed/);
  assert.doesNotMatch(await textOf(page), /emergency stop/);
});

test("a registration is listed under the signed-in user, or else under an unauthenticated caller", async (t) => {
  const body = JSON.stringify({ redirect_uris: ["https://app.example/callback"] });
  const request = { method: "POST", headers: { "content-type": "application/json" }, body };
  const { page: pageOfBob } = await enter(t, browser, `${grantry.url}/account`, "bob");
  assert.equal(await pageOfBob.evaluate(async (options) => (await fetch("/register", options)).status, request), 201);
  assert.equal((await fetch(`${grantry.url}/register`, request)).status, 201);

  const { page } = await admin(t, "/audit");
  await assertAccessibleAndResponsive(page, "causes-audit");
  const [anonymous, ofBob] = await search(page, "client.create");
  assert.match(anonymous, /an unauthenticated caller\s+via dynamic registration/);
  assert.match(ofBob, /bob\s+via dynamic registration/);
});
