// Tests the account page in Chromium.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { confirmInPlace, toastSays } from "../harness/account.js";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { press } from "../harness/browser.js";
import { act, click, confirm, deployConsole, enter, filled, go, textOf } from "../harness/console.js";
import { authorization, discover } from "../harness/relying-party.js";

const { application, browser, grantry, secret, post, isActive } = await deployConsole(after);
const account = (t, username) => enter(t, browser, `${grantry.url}/account`, username);

test("a user switches a grant off and on, edits it, and withdraws the application", async (t) => {
  const { page, consoleErrors } = await account(t, "bob");
  const planner = await discover(grantry.url, "planner", oidc.ClientSecretBasic(secret));
  const request = await authorization(planner, { redirect_uri: `${application.url}/callback`, scope: "openid email invoices" });
  await page.goto(request.url);
  await press(page, "Allow");
  const tokens = await request.redeem(page.url());
  await page.goto(`${grantry.url}/account`);
  await filled(page);
  assert.match(await textOf(page), /Travel planner.*Read your invoices/s);

  await page.getByText("Grants (1) and tokens (3)").click();
  await page.getByText("Edit").click();
  await page.getByLabel("device").fill("work laptop");
  await assertAccessibleAndResponsive(page, "account");
  await click(page, "Save");
  await toastSays(page, "Saved.");
  assert.match(await textOf(page), /device: work laptop/);
  await click(page, "Switch off");
  await toastSays(page, "do not work");
  assert.equal(await isActive(tokens.access_token), false);
  await click(page, "Switch on");
  await toastSays(page, "work again");
  assert.equal(await isActive(tokens.access_token), true);

  assert.match(await confirmInPlace(page, "Withdraw: Travel planner", "has no access"), /its tokens stop working/);
  assert.match(await textOf(page), /No application can use your account/);
  assert.equal(await isActive(tokens.access_token), false);
  await assert.rejects(oidc.refreshTokenGrant(planner, tokens.refresh_token), { error: "invalid_grant" });
  assert.deepEqual(consoleErrors, []);
});

test("a user signs another browser out", async (t) => {
  const [other, { page, consoleErrors }] = [await account(t, "alice"), await account(t, "alice")];
  await go(page, "Logins");
  assert.match(await textOf(page), /Chrome on Linux this one.*Chrome on Linux/s);
  await assertAccessibleAndResponsive(page, "account-logins");
  await confirmInPlace(page, "Sign out", "is signed out", page.getByRole("row").last());
  await other.page.reload();
  await other.page.getByLabel("Password").waitFor();
  assert.deepEqual(consoleErrors, []);
});

test("a developer registers a resource and a client, and changes and deletes that", async (t) => {
  const { page, consoleErrors } = await account(t, "bob");
  const register = async (link, name, more) => {
    await go(page, "Register");
    await go(page, link);
    await page.getByLabel("Name", { exact: true }).fill(name);
    await page.getByLabel("invoices").check();
    await more?.();
    await click(page, "Register");
    await page.getByText(`${name} is registered`).waitFor();
    return page.locator("pre").allInnerTexts();
  };
  const [resource, resourceSecret] = await register("Register a resource", "My API");
  const [id, clientSecret, token] = await register("Register a client", "My app", async () => {
    await page.getByLabel("Redirect URIs").fill("https://app.example.com/cb");
    await page.getByLabel("client_credentials").check();
    await assertAccessibleAndResponsive(page, "account-register-form");
  });
  await assertAccessibleAndResponsive(page, "account-registered");
  const issue = () => post("/token", { grant_type: "client_credentials", client_id: id, client_secret: clientSecret });
  const form = { client_id: resource, client_secret: resourceSecret, token: (await (await issue()).json()).access_token };
  assert.equal((await (await post("/introspect", form)).json()).active, true);

  const open = async () => {
    await go(page, "Register");
    await page.getByLabel("Client ID").fill(id);
    await page.getByLabel("Registration token").fill(token);
  };
  await open();
  await assertAccessibleAndResponsive(page, "account-register");
  await act(page, "Open");
  await page.getByLabel("Name", { exact: true }).fill("My other app");
  await act(page, "Save");
  await page.getByRole("heading", { name: "My other app" }).waitFor();
  await open();
  await act(page, "Open");
  await confirm(page, "Delete");
  assert.equal((await issue()).status, 401);
  assert.deepEqual(consoleErrors, []);
});
