// Tests the admin console in Chromium.
import assert from "node:assert/strict";
import { appendFile, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD } from "../harness/browser.js";
import { act, click, confirm, deployConsole, enter, filled, go, textOf } from "../harness/console.js";
import { apiOf, choice, errorBeside, input, open } from "../harness/editor.js";
import { startGrantry } from "../harness/grantry.js";

const { browser, grantry, post, isActive } = await deployConsole(after);
const admin = (t, path = "") => enter(t, browser, `${grantry.url}/admin${path}`, "alice");

async function awaitConfig(state) {
  while ((await (await fetch(`${grantry.url}/readyz`)).json()).config !== state) await new Promise((wake) => setTimeout(wake, 50));
}

test("an admin makes a client, finds why it was refused, and revokes its token", async (t) => {
  const { page, consoleErrors } = await admin(t);
  await go(page, "Clients");
  await go(page, "New client");
  await input(page, "client_id").fill("reports");
  await input(page, "client_name").fill("Nightly reports");
  await choice(page, "grant_types", "authorization_code").uncheck();
  await choice(page, "grant_types", "client_credentials").check();
  await choice(page, "scopes", "invoices").check();
  await click(page, "Save");
  await click(page, "Copy");
  const secret = await page.evaluate(() => navigator.clipboard.readText());
  await assertAccessibleAndResponsive(page, "admin-client-secret");

  const form = { grant_type: "client_credentials", client_id: "reports", client_secret: secret };
  const { access_token: token } = await (await post("/token", form)).json();
  const refused = await post("/token", { ...form, client_id: "billing" });
  await post("/token", { ...form, scope: "email" });
  await go(page, "Go to the client");
  assert.match(await textOf(page), /Last used\s+just now.*invalid_scope.*set SECRET to the client's secret.*client_id=reports.*adopt: true/s);
  await assertAccessibleAndResponsive(page, "admin-client");

  await go(page, "Refusals");
  await assertAccessibleAndResponsive(page, "admin-refusals");
  await page.getByRole("searchbox").fill(refused.headers.get("x-request-id"));
  await page.getByText("invalid_scope").waitFor({ state: "detached" });
  assert.match(await textOf(page), /client "billing" sent a wrong secret\s+Decided by grantry.yaml:18/);

  await go(page, "Token inspector");
  await page.getByLabel("Token").fill(`Bearer ${token}\n`);
  await click(page, "Inspect");
  await page.getByText("valid", { exact: true }).waitFor();
  await assertAccessibleAndResponsive(page, "admin-inspector");
  await click(page, "Revoke");
  await assertAccessibleAndResponsive(page, "admin-dialog");
  await click(page.getByRole("dialog"), "Cancel");
  assert.equal(await isActive(token), true);
  await click(page, "Revoke");
  await click(page.getByRole("dialog"), "Revoke");
  await page.getByText(/revoked by user "alice"/).waitFor();
  assert.equal(await isActive(token), false);
  await assertAccessibleAndResponsive(page, "admin-inspector-revoked");

  await go(page, "Audit trail");
  assert.match(await textOf(page), /token.revoke\s+reports.*alice.*client.create\s+reports/s);
  await assertAccessibleAndResponsive(page, "admin-audit");
  await go(page, "Overview");
  await page.locator("summary").first().click();
  await page.getByText("widens access").first().waitFor();
  assert.match(await textOf(page), /Tokens issued\s+1\s+in the last 24 hours.*tallest bar: 1.*expire.*billing.*in 5 days.*tenant.*healthy.*ES256\s+signing/s);
  await assertAccessibleAndResponsive(page, "admin-overview");
  assert.deepEqual(consoleErrors, []);
});

test("a file's client is read-only, and can be stopped; so can a user", async (t) => {
  const { page, consoleErrors } = await admin(t, "/clients?q=plan");
  await go(page, "planner");
  assert.match(await textOf(page), /Declared in grantry.yaml:22/);
  assert.equal(await page.getByText(/^(Edit|Delete)$/).count(), 0);
  await click(page, "Copy as YAML");
  assert.match(await page.evaluate(() => navigator.clipboard.readText()), /^clients:\n- client_id: planner.*secret:\n +env: CLIENT_SECRET/s);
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

test("each section has a list, and a page for each object", async (t) => {
  const { page, consoleErrors } = await admin(t);
  for (const [section, name] of [["Scopes", "invoices"], ["Blacklists", "https://*.bad.example/"]]) {
    await go(page, section);
    await assertAccessibleAndResponsive(page, `admin-${section.toLowerCase()}`);
    await go(page, name);
    assert.match(await textOf(page), /Declared in grantry.yaml:\d+/);
    await assertAccessibleAndResponsive(page, `admin-${section.toLowerCase()}-of-file`);
  }
  assert.deepEqual(consoleErrors, []);
});

test("a client that cannot work is marked in the list", async (t) => {
  const { page } = await admin(t);
  const api = apiOf(page, grantry.url);
  const client = (id, more) => api("POST", "/api/config/clients", { client_id: id, token_endpoint_auth_method: "none", ...more });
  await client("marked-blocked", { redirect_uris: ["https://blocked.example/cb"] });
  await client("marked-nowhere");
  await client("marked-ruled", { redirect_uris: ["https://fine.example/cb"] });
  await api("POST", "/api/config/blacklists", { uri: "https://blocked.example/" });
  const rules = join(grantry.folder, "config/rules.yaml");
  await writeFile(rules, `rules: [{name: no-ruled, require: 'client.client_id != "marked-ruled"'}]`);
  while (!(await textOf(page)).includes("no-ruled")) await open(page, `${grantry.url}/admin/clients?q=marked`);

  const rows = await page.locator("tbody tr").allInnerTexts();
  assert.match(rows[0], /marked-blocked\s+stopped.*blacklisted/s);
  assert.match(rows[1], /marked-nowhere\s+1 warning.*no redirect URI/s);
  assert.match(rows[2], /marked-ruled\s+stopped.*breaks the rule "no-ruled"/s);
  await assertAccessibleAndResponsive(page, "admin-clients-marked");
  await go(page, "marked-blocked");
  await assertAccessibleAndResponsive(page, "admin-client-stopped");
});

test("a long list has a total, and Back returns to the same place in it", async (t) => {
  const many = await startGrantry({ config: new URL("../fixtures/console-config-bare", import.meta.url), env: { PASSWORD } });
  t.after(() => many.stop());
  const clients = Array.from({ length: 2000 }, (_, number) => ({ client_id: `bulk-${1000 + number}`, token_endpoint_auth_method: "none", grant_types: [] }));
  await writeFile(join(many.folder, "config/clients.yaml"), JSON.stringify({ clients }));
  const { page, consoleErrors } = await enter(t, browser, `${many.url}/admin/clients`, "alice");
  while (!(await textOf(page)).includes("1–50 of 2,000")) await open(page, page.url());

  await page.getByRole("searchbox").fill("BULK-2");
  await page.getByText("1–50 of 1,000").waitFor();
  await go(page, "Next page");
  const link = page.getByRole("link", { name: "bulk-2095" });
  await link.scrollIntoViewIfNeeded();
  const place = await link.boundingBox();
  await go(page, "bulk-2095");
  await page.goBack();
  await page.getByText("51–100 of 1,000").waitFor();
  await filled(page);
  assert.deepEqual(await link.boundingBox(), place);
  assert.equal(await page.getByRole("searchbox").inputValue(), "BULK-2");
  assert.deepEqual(consoleErrors, []);
});

test("untrusted values are shown as text", async (t) => {
  const { page, consoleErrors } = await admin(t);
  const markup = '<img src=x onerror="alert(1)">';
  await apiOf(page, grantry.url)("POST", "/api/clients", { clientId: markup, generateSecret: true, clientName: markup, clientDescription: markup });
  await post("/token", { grant_type: "x", client_id: markup, client_secret: "x" });
  await go(page, "Clients");
  await assertAccessibleAndResponsive(page, "admin-clients");
  // The server refuses such a URI, so the test injects one into the response.
  await page.route(/api\/config\/clients\/\d+$/, async (route) => {
    const client = await (await route.fetch()).json();
    await route.fulfill({ json: { ...client, config: { ...client.config, client_uri: "javascript:alert(1)" } } });
  });
  await go(page, markup);
  assert.equal(await page.getByRole("heading", { level: 1 }).innerText(), markup);
  assert.match(await textOf(page), /client_uri\s+javascript:alert/);
  assert.equal(await page.locator("main img, a[href^=javascript]").count(), 0);
  assert.deepEqual(consoleErrors, []);
});

test("the export is downloaded and imported again, and a failure of either is explained", async (t) => {
  const { page, consoleErrors } = await admin(t, "/data");
  const [download] = await Promise.all([page.waitForEvent("download"), click(page, "Download")]);
  await page.getByLabel("Document").setInputFiles(await download.path());
  await click(page, "Import");
  await page.getByRole("heading", { name: "Skipped" }).waitFor();
  await assertAccessibleAndResponsive(page, "admin-data");
  assert.deepEqual(consoleErrors, []);

  await page.getByLabel("Document").setInputFiles({ name: "config.json", mimeType: "application/json", buffer: Buffer.from("clients: []") });
  await click(page, "Import");
  assert.equal(await errorBeside(page.getByLabel("Document")), "The document is not valid JSON; the first fault is at line 1, column 1.");
  await page.context().clearCookies();
  await click(page, "Download");
  await page.getByRole("status").getByText("You are no longer signed in").waitFor();
});

test("on a phone the menu takes one row, and shows the current section", async (t) => {
  const { page } = await admin(t);
  await page.setViewportSize({ width: 320, height: 640 });
  await open(page, `${grantry.url}/admin/audit`);
  const boxes = await page.locator("nav a").evaluateAll((links) => links.map((link) => link.getBoundingClientRect().top));
  assert.equal(new Set(boxes).size, 1);
  const current = await page.locator("nav [aria-current]").boundingBox();
  assert.ok(current.x >= 0);
  assert.ok(current.x + current.width <= 320);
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
