// Tests registering a client on the account page, and changing it.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { deployAccount, until } from "../harness/account.js";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD, launchBrowser } from "../harness/browser.js";
import { act, click, confirm, filled, go, textOf } from "../harness/console.js";

const browser = await launchBrowser();
after(() => browser.close());

const nameField = (page) => page.getByLabel("Name", { exact: true });
const checkedIn = (page, group) => page.getByRole("group", { name: group }).locator(":checked").evaluateAll((boxes) => boxes.map((box) => box.value));

/** Opens the form for a new client, with the two fields filled in that have no default. */
async function atForm(t, replace) {
  const server = await deployAccount(t, browser, replace);
  const page = await server.signedIn("bob", {}, "/account/register?kind=register");
  await nameField(page).fill("My app");
  await page.getByLabel("Redirect URIs").fill(server.callback);
  return { server, page };
}

async function register(page) {
  await click(page, "Register");
  await page.getByText("My app is registered").waitFor();
  const [id, secret, token] = await page.locator("pre").allInnerTexts();
  return { id, secret, token };
}

async function reload(page) {
  await page.reload();
  await filled(page);
}

/** Signs bob in to the registered client in another tab, and returns the tokens. */
async function useClient(server, page, { id, secret }) {
  return server.allow(await page.context().newPage(), id, "openid", secret);
}

/** Presses Register, and returns the error that is then shown beside a field. */
async function errorBeside(page, label) {
  await click(page, "Register");
  return page.locator(".field", { has: page.getByText(label, { exact: true }) }).locator(".error:not(:empty)").innerText();
}

test("the form offers only the open scopes, and its defaults give a client that signs users in", async (t) => {
  const { server, page } = await atForm(t);
  assert.deepEqual(await checkedIn(page, "Scopes"), ["openid"]);
  const offered = await page.getByRole("group", { name: "Scopes" }).locator("code").allInnerTexts();
  assert.deepEqual(offered, ["address", "email", "invoices", "offline_access", "openid", "phone", "profile"]);

  const client = await register(page);
  assert.deepEqual(await checkedIn(page, "Scopes"), ["openid"]);
  assert.equal((await useClient(server, page, client)).claims().sub, "bob");
});

test("the operator's default scopes are ticked, and a closed grant type is not offered", async (t) => {
  const { page } = await atForm(t, { "allow_client_credentials: true": "defaults: {scopes: [email, payroll]}" });
  assert.deepEqual(await checkedIn(page, "Scopes"), ["email", "payroll"]);
  assert.equal(await page.getByLabel("client_credentials").count(), 0);
});

test("a scope that the server leaves out is told", async (t) => {
  const { server, page } = await atForm(t);
  await page.getByLabel("invoices").check();
  // The new scope shows that the change has been applied.
  const closed = "dynamic_registration: false}\n  - {name: new}";
  await server.editConfig("dynamic_registration: true}", closed, (discovery) => discovery.scopes_supported.includes("new"));
  await register(page);
  assert.match(await textOf(page), /The server left out what is not open to this registration:\s+invoices/);
});

test("each error is shown beside its field, without advice for operators", async (t) => {
  const { server, page } = await atForm(t, { "mode: open": "mode: token, initial_tokens: [{env: PASSWORD}]" });
  await page.getByLabel("Initial token").fill("wrong");
  await page.getByLabel("Redirect URIs").fill("http://app.example.com/cb");
  assert.match(await errorBeside(page, "Initial token"), /not valid/);
  await page.getByLabel("Initial token").fill(PASSWORD);
  assert.match(await errorBeside(page, "Redirect URIs"), /uses http.*use https, or a URI on loopback/);
  await assertAccessibleAndResponsive(page, "account-register-error");
  await page.getByLabel("Redirect URIs").fill("https://app.bad.example/cb");
  assert.match(await errorBeside(page, "Redirect URIs"), /blacklisted/);
  await page.getByLabel("Redirect URIs").fill(server.callback);
  await page.getByLabel("Website").fill("example.com");
  assert.match(await errorBeside(page, "Website"), /not a web URL/);
  await page.getByLabel("openid").uncheck();
  assert.match(await errorBeside(page, "Scopes"), /at least one scope/);
});

test("two clicks on a slow line register one client", async (t) => {
  const { page } = await atForm(t);
  const held = [];
  await page.route("**/register", (route) => held.push(route));
  await click(page, "Register");
  await page.getByRole("button", { name: "Register" }).click({ force: true });
  await until(() => held.length > 0);
  await held[0].continue();
  await page.getByText("My app is registered").waitFor();
  assert.equal(held.length, 1);
});

test("the credentials survive a reload, and only an unused client is said to expire", async (t) => {
  const { server, page } = await atForm(t);
  const client = await register(page);
  await reload(page);
  assert.deepEqual(await page.locator("pre").allInnerTexts(), [client.id, client.secret, client.token]);
  const inAWeek = new Date(Date.now() + 7 * 86_400_000);
  const deadline = new Date(await page.locator(".hint time").getAttribute("datetime"));
  assert.ok(Math.abs(deadline - inAWeek) < 3_600_000, deadline.toISOString());

  await useClient(server, page, client);
  await until(async () => {
    await reload(page);
    return !(await textOf(page)).includes("It has not been used yet");
  });
});

test("making a client public first says what that ends, and Cancel changes nothing", async (t) => {
  const { server, page } = await atForm(t);
  const tokens = await useClient(server, page, await register(page));
  await page.getByLabel("It cannot keep a secret").check();
  await click(page, "Save");
  assert.match(await page.getByRole("dialog").innerText(), /All its tokens stop working at once.*secret, if it has one, is deleted/s);
  await assertAccessibleAndResponsive(page, "account-register-impact");
  await click(page, "Cancel");
  assert.equal(await server.isActive(tokens.access_token), true);

  await confirm(page, "Save");
  assert.equal(await server.isActive(tokens.access_token), false);
  assert.equal(await page.getByText("Secret", { exact: true }).count(), 0);
  await page.getByLabel("Redirect URIs").fill("https://app.example.com/cb");
  assert.match(await confirm(page, "Save"), /every user has to approve it again/);
});

test("saving from an older page keeps what was changed elsewhere", async (t) => {
  const { server, page } = await atForm(t);
  const { id, token } = await register(page);
  const manage = async (method, body) => {
    const headers = { Authorization: `Bearer ${token}` };
    return (await fetch(`${server.url}/register/${id}`, { method, headers, body: JSON.stringify(body) })).json();
  };
  await manage("PUT", { ...(await manage("GET")), client_uri: "https://app.example.com/" });
  await nameField(page).fill("Renamed");
  await act(page, "Save");
  const { client_name: name, client_uri: website } = await manage("GET");
  assert.deepEqual([name, website], ["Renamed", "https://app.example.com/"]);
});

test("a registration can be opened, changed and deleted after the mode was closed", async (t) => {
  const { server, page: first } = await atForm(t);
  const { id, token } = await register(first);
  await server.editConfig("mode: open", "mode: closed", (discovery) => !discovery.registration_endpoint);

  const page = await server.signedIn("bob");
  await go(page, "Register");
  assert.match(await textOf(page), /does not accept new registrations/);
  await assertAccessibleAndResponsive(page, "account-register-closed");
  await page.getByLabel("Client ID").fill(id);
  await page.getByLabel("Registration token").fill("wrong");
  await click(page, "Open");
  await page.locator(".error", { hasText: "does not open a registration" }).waitFor();
  await page.getByLabel("Registration token").fill(token);
  await act(page, "Open");
  await nameField(page).fill("Renamed");
  await act(page, "Save");
  await confirm(page, "Delete");
  await page.getByText("Renamed is deleted.").waitFor();
});
