// Tests the admin console in Chromium.
import assert from "node:assert/strict";
import { appendFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD } from "../harness/browser.js";
import { act, click, confirm, deployConsole, enter, filled, go, textOf } from "../harness/console.js";
import { startGrantry } from "../harness/grantry.js";

const { browser, grantry, post, isActive } = await deployConsole(after);
const admin = (t, path = "") => enter(t, browser, `${grantry.url}/admin${path}`, "alice");
const callApi = (page, method, path, data) =>
  page.request.fetch(grantry.url + path, { method, data, headers: { "x-requested-with": "test" }, failOnStatusCode: true });
/** Drops the errors that Chromium logs for each request with a 4xx status. */
const withoutRefusals = (consoleErrors) => consoleErrors.filter((text) => !text.includes("responded with a status of 4"));

async function awaitConfig(state) {
  while ((await (await fetch(`${grantry.url}/readyz`)).json()).config !== state) await new Promise((wake) => setTimeout(wake, 50));
}

test("an admin makes a client, finds why it was refused, and revokes its token", async (t) => {
  const { page, consoleErrors } = await admin(t);
  await go(page, "Clients");
  await go(page, "New client");
  await page.getByLabel("Client ID").fill("reports");
  await page.getByLabel("Name").fill("Nightly reports");
  await page.getByLabel("Scopes").fill("invoices");
  await assertAccessibleAndResponsive(page, "admin-client-new");
  await click(page, "Save");
  await click(page, "Copy");
  const secret = await page.evaluate(() => navigator.clipboard.readText());
  await assertAccessibleAndResponsive(page, "admin-client-secret");

  const form = { grant_type: "client_credentials", client_id: "reports", client_secret: secret };
  const { access_token: token } = await (await post("/token", form)).json();
  const refused = await post("/token", { ...form, client_id: "billing" });
  await post("/token", { ...form, scope: "email" });
  await go(page, "Go to the client");
  assert.match(await textOf(page), /Last used\s+just now.*invalid_scope.*client_id=reports.*adopt: true/s);
  await assertAccessibleAndResponsive(page, "admin-client");

  await go(page, "Refusals");
  await assertAccessibleAndResponsive(page, "admin-refusals");
  await page.getByRole("searchbox").fill(refused.headers.get("x-request-id"));
  await page.getByText("invalid_scope").waitFor({ state: "detached" });
  assert.match(await textOf(page), /client "billing" sent a wrong secret\s+Decided by grantry.yaml:16/);

  await go(page, "Token inspector");
  await page.getByLabel("Token").fill(`Bearer ${token}\n`);
  await click(page, "Inspect");
  await page.getByText("good", { exact: true }).waitFor();
  await assertAccessibleAndResponsive(page, "admin-inspector");
  await click(page, "Revoke");
  await assertAccessibleAndResponsive(page, "admin-dialog");
  await click(page.getByRole("dialog"), "Cancel");
  assert.equal(await isActive(token), true);
  await click(page, "Revoke");
  await click(page.getByRole("dialog"), "Revoke");
  await page.getByText("The token, or its grant, was revoked.").waitFor();
  assert.equal(await isActive(token), false);
  await assertAccessibleAndResponsive(page, "admin-inspector-revoked");

  await go(page, "Audit trail");
  assert.match(await textOf(page), /token.revoke\s+reports.*alice.*client.create\s+reports/s);
  await assertAccessibleAndResponsive(page, "admin-audit");
  await go(page, "Overview");
  await page.locator("summary").first().click();
  await page.getByText("widens access").first().waitFor();
  assert.match(await textOf(page), /Tokens issued\s+1\b.*expire.*billing.*in 5 days.*tenant.*healthy.*ES256\s+signing/s);
  await assertAccessibleAndResponsive(page, "admin-overview");
  assert.deepEqual(consoleErrors, []);
});

test("a refused form keeps what was typed, and an edit keeps what it does not show", async (t) => {
  const { page, consoleErrors } = await admin(t, "/clients/new");
  const errorAt = (label) =>
    page.locator("[aria-invalid]").and(page.getByLabel(label)).evaluate((control) => control.nextElementSibling.textContent);
  await page.getByLabel("Client ID").fill("billing");
  await page.getByLabel("Redirect URIs").fill("https://x.bad.example/cb");
  await page.getByLabel("Other settings").fill("{");
  await click(page, "Save");
  assert.match(await errorAt("Other settings"), /JSON/);
  await page.getByLabel("Other settings").fill('{"tosUri": "https://a.example/", "grantry": {"claims": {"team": ""}}}');
  await click(page, "Save");
  assert.match(await errorAt("Redirect URIs"), /blacklist/);
  await assertAccessibleAndResponsive(page, "admin-client-refused");
  await page.getByLabel("Redirect URIs").fill("https://x.example/cb");
  await click(page, "Save");
  assert.match(await errorAt("Client ID"), /declared in grantry.yaml:16/);
  await page.getByLabel("Client ID").fill("typed");
  await click(page, "Save");
  await go(page, "Go to the client");

  const stored = async () => (await callApi(page, "GET", new URL(page.url()).pathname.replace("admin", "api"))).json();
  const before = await stored();
  await go(page, "Edit");
  await page.getByLabel("Name").fill("Renamed");
  await act(page, "Save");
  assert.deepEqual(await stored(), { ...before, clientName: "Renamed" });
  assert.deepEqual([before.redirectUris, before.grantry.claims], [["https://x.example/cb"], { team: "" }]);
  assert.match(await confirm(page, "Delete"), /tokens stop working.*cannot be undone/s);
  assert.doesNotMatch(await textOf(page), /Renamed/);
  assert.deepEqual(withoutRefusals(consoleErrors), []);
});

test("a file's client is read-only, and can be stopped; so can a user", async (t) => {
  const { page, consoleErrors } = await admin(t, "/clients?q=plan");
  await go(page, "planner");
  assert.match(await textOf(page), /Declared in grantry.yaml:22/);
  assert.equal(await page.getByText(/^(Edit|Delete)$/).count(), 0);
  await click(page, "Copy as YAML");
  assert.match(await page.evaluate(() => navigator.clipboard.readText()), /^clients:\n- client_id: planner/);
  await confirm(page, "Disable");
  assert.match(await textOf(page), /Travel planner\s+disabled/);
  await assertAccessibleAndResponsive(page, "admin-client-of-file");
  await act(page, "Enable");
  await go(page, "Users");
  await assertAccessibleAndResponsive(page, "admin-users");
  await go(page, "bob");
  assert.match(await confirm(page, "Disable"), /cannot sign in/);
  assert.match(await textOf(page), /bob\s+disabled/);
  await assertAccessibleAndResponsive(page, "admin-user");
  assert.deepEqual(consoleErrors, []);
});

async function save(page, section) {
  if (section !== "Blacklists") return act(page, "Save");
  await page.getByRole("button", { name: "Save" }).click();
  return act(page, "Blacklist", page.getByRole("dialog"));
}

test("scopes, whitelists and blacklists are made, edited and deleted", async (t) => {
  const { page, consoleErrors } = await admin(t);
  for (const [section, noun, label, first, second] of [
    ["Scopes", "scope", "Name", "orders", "orders:read"],
    ["Whitelists", "whitelist entry", "Client ID", "billing", "planner"],
    ["Blacklists", "blacklist entry", "URI", "https://a.example/", "https://b.example/"],
  ]) {
    await go(page, section);
    await go(page, `New ${noun}`);
    await page.getByLabel(label).fill(first);
    await save(page, section);
    await assertAccessibleAndResponsive(page, `admin-${section.toLowerCase()}`);
    await go(page, first);
    await page.getByLabel(label).fill(second);
    await assertAccessibleAndResponsive(page, `admin-${section.toLowerCase()}-edit`);
    await save(page, section);
    await go(page, second);
    await confirm(page, "Delete");
    assert.equal(await page.getByRole("link", { name: second }).count(), 0);
  }
  await go(page, "Scopes");
  await go(page, "invoices");
  assert.equal(await page.locator("form").count(), 0);
  await assertAccessibleAndResponsive(page, "admin-scope-of-file");
  assert.deepEqual(consoleErrors, []);
});

test("saving an unchanged scope changes nothing", async (t) => {
  const { page } = await admin(t);
  const stored = async () => (await callApi(page, "GET", "/api/scopes")).json();
  for (const [value, roles] of [["payroll", ["Payroll Admins"]], ["closed", []]]) {
    await callApi(page, "POST", "/api/scopes", { value, grantry: { roles, claims: ["cost centre"] } });
    const before = await stored();
    await go(page, "Scopes");
    await go(page, value);
    await act(page, "Save");
    assert.deepEqual(await stored(), before);
  }
});

test("a long list is paged, and untrusted values are shown as text", async (t) => {
  const { page, consoleErrors } = await admin(t);
  const markup = '<img src=x onerror="alert(1)">';
  for (let number = 0; number < 55; number++) await callApi(page, "POST", "/api/clients", { clientId: `bulk-${number}` });
  await callApi(page, "POST", "/api/clients", { clientId: markup, clientName: markup, clientDescription: markup });
  await post("/token", { grant_type: "x", client_id: markup, client_secret: "x" });
  await go(page, "Clients");
  assert.equal(await page.locator("tbody tr").count(), 50);
  await click(page, "Show more");
  // The server refuses such a URI, so the test injects one into the response.
  await page.route(/api\/clients\/\d+$/, async (route) =>
    route.fulfill({ json: { ...(await (await route.fetch()).json()), clientUri: "javascript:alert(1)" } }),
  );
  await go(page, markup);
  assert.equal(await page.getByRole("heading", { level: 1 }).innerText(), markup);
  assert.match(await textOf(page), /Website\s+javascript:alert/);
  assert.equal(await page.locator("main img, a[href^=javascript]").count(), 0);
  await page.goto(`${grantry.url}/admin/clients`);
  await page.getByRole("searchbox").fill("I");
  await page.getByText("bulk-1", { exact: true }).waitFor({ state: "detached" });
  await assertAccessibleAndResponsive(page, "admin-clients");
  assert.deepEqual(consoleErrors, []);
});

test("the export is downloaded and imported again", async (t) => {
  const { page, consoleErrors } = await admin(t, "/data");
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByRole("link", { name: "Download" }).click()]);
  await page.getByLabel("Document").setInputFiles(await download.path());
  await click(page, "Import");
  await page.getByRole("heading", { name: "Skipped" }).waitFor();
  await assertAccessibleAndResponsive(page, "admin-data");
  assert.deepEqual(consoleErrors, []);
});

test("a reload error shows with its source line", async (t) => {
  const file = join(grantry.folder, "config/typo.yaml");
  await writeFile(file, "scopes:\n");
  await appendFile(file, "  - {name: x, descripton: y}\n");
  await awaitConfig("error");
  const { page, consoleErrors } = await admin(t);
  assert.match(await textOf(page), /not applied.*typo.yaml:2:15.*name: x, descripton.*did you mean/s);
  await assertAccessibleAndResponsive(page, "admin-overview-error");
  assert.deepEqual(consoleErrors, []);
  await rm(file);
});

test("each page of a new server says that it is empty", async (t) => {
  const bare = await startGrantry({ config: new URL("../fixtures/console-config-bare", import.meta.url), env: { PASSWORD } });
  t.after(() => bare.stop());
  const { page, consoleErrors } = await enter(t, browser, `${bare.url}/admin`, "alice");
  for (const [path, shows] of [
    ["admin", /No plugin is configured/],
    ["admin/clients", /no client yet/],
    ["admin/whitelists", /no whitelist entry yet/],
    ["admin/refusals", /Nothing was refused/],
    ["admin/nothing", /no such page/],
    ["account", /No application can use your account/],
  ]) {
    await page.goto(`${bare.url}/${path}`);
    await filled(page);
    assert.match(await textOf(page), shows);
    await assertAccessibleAndResponsive(page, `${path.replace("/", "-")}-empty`);
  }
  assert.deepEqual(consoleErrors, []);
});
