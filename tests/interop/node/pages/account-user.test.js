// Tests that a page belongs to one user, and that the account page is in that user's language.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { deployAccount, toastSays } from "../harness/account.js";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { follow, heading, launchBrowser, navigate, newPage, press, signIn } from "../harness/browser.js";
import { act, click, confirm, filled, go, textOf } from "../harness/console.js";
import { assertWordsStayWhole } from "../harness/words.js";

const browser = await launchBrowser();
after(() => browser.close());

const storageOf = (page) => page.evaluate(() => JSON.stringify({ ...globalThis.sessionStorage }));

async function registerResource(server, page) {
  await server.visit(page, "/account/register?kind=resource");
  await page.getByLabel("Name", { exact: true }).fill("Carol's API");
  await page.getByLabel("invoices").check();
  await act(page, "Register");
  return page.locator("pre").last().innerText();
}

test("a page that was left open does not act for the user who signed in later", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("carol");
  await server.allow(page, "planner", "openid");
  await server.visit(page);
  const bobsTokens = await server.allow(await server.takeOver(page, "bob"), "planner", "openid");

  await confirm(page, "Withdraw: Travel planner");
  assert.equal(await server.isActive(bobsTokens.access_token), true);
  assert.match(await textOf(page), /Somebody else signed in with this browser, so nothing was done. This page now belongs to bob./);
  await assertAccessibleAndResponsive(page, "account-other-user");
  await server.visit(page);
  assert.doesNotMatch(await textOf(page), /Somebody else/);
});

test("the console does not act for the admin who signed in later either", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("carol", {}, "/admin/clients");
  await server.takeOver(page, "alice");
  await navigate(page, () => page.getByRole("searchbox").fill("wiki"));
  await page.getByText("This page now belongs to alice.").waitFor();
});

test("a phone shows whose page it is", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("carol", { viewport: { width: 320, height: 600 } });
  assert.equal(await page.getByRole("banner").getByText("carol").isVisible(), true);
});

test("the next user of a tab gets no notice from the user who signed this browser out", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("carol", {}, "/account/logins");
  await click(page, "Sign out");
  await navigate(page, () => click(page.getByRole("dialog"), "Sign out"));
  await signIn(page, "bob");
  await filled(page);
  assert.equal(await page.locator(".toast").innerText(), "");
});

test("a registration token is not left in the tab for the next user", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("carol");
  const token = await registerResource(server, page);
  assert.ok((await storageOf(page)).includes(token));
  await server.takeOver(page, "bob");
  await page.reload();
  await filled(page);
  assert.ok(!(await page.content()).includes(token));
  assert.ok(!(await storageOf(page)).includes(token));

  await registerResource(server, page);
  await follow(page, "Sign out");
  assert.equal(await storageOf(page), "{}");
});

test("the language of the login holds on each account page", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await newPage(t, browser);
  const request = await server.requestOf("planner", { scope: "openid email invoices", ui_locales: "nl" });
  await page.goto(request.url);
  await signIn(page, "alice");
  await press(page, "Toestaan");
  await request.redeem(page.url());
  const inspect = async (name) => {
    await assertWordsStayWhole(page);
    await assertAccessibleAndResponsive(page, `account-nl-${name}`);
  };

  await server.visit(page);
  assert.equal(await heading(page), "Je apps");
  await page.locator("details").evaluateAll((all) => all.forEach((section) => (section.open = true)));
  assert.match(await textOf(page), /Laatst gebruikt: zojuist.*Je e-mailadres zien.*Je facturen lezen.*Chrome op Linux.*over 1 uur/s);
  await inspect("applications");
  await click(page, "Intrekken");
  await assertWordsStayWhole(page);
  await click(page, "Annuleren");

  await go(page, "Aanmeldingen");
  await inspect("logins");
  await go(page, "Registreren");
  await inspect("register");
  await go(page, "Een client registreren");
  await page.getByLabel("Naam", { exact: true }).fill("Mijn app");
  await page.getByLabel("Redirect-URI's").fill("https://app.example.com/cb");
  await act(page, "Registreren");
  await inspect("registered");
  await page.route("**/register/*", (route) => route.abort());
  await click(page, "Verwijderen");
  await click(page.getByRole("dialog"), "Verwijderen");
  await toastSays(page, "De server is niet bereikbaar.");

  await follow(page, "Uitloggen");
  assert.equal(await heading(page), "Uitloggen?");
});

test("the console stays English in a Dutch browser", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("alice", { locale: "nl-NL" }, "/admin/nowhere");
  assert.equal(await heading(page), "There is no such page");
  await go(page, "Your account");
  assert.equal(await heading(page), "Je apps");
});

test("the account page uses the operator's own language, and English for what that lacks", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("bob", { locale: "de-DE" });
  await server.allow(page, "planner", "openid");
  await server.visit(page);
  assert.equal(await heading(page), "Ihre Anwendungen");
  await click(page, "Entziehen");
  assert.match(await page.getByRole("dialog").innerText(), /Travel planner den Zugriff entziehen\?.*It loses its access.*Abbrechen/s);
});
