// Runs Grantry on ../fixtures/account-config, and gives applications access to a user's account.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import * as oidc from "openid-client";
import { startApplication } from "./application.js";
import { PASSWORD, navigate, newPage, signIn } from "./browser.js";
import { click, filled } from "./console.js";
import { startGrantry } from "./grantry.js";
import { authorization, discover } from "./relying-party.js";

/** Starts a server for one test. Each key of `replace` is a text in the config, and is replaced by its value. */
export async function deployAccount(test, browser, replace = {}) {
  const application = await startApplication();
  test.after(() => application.stop());
  const secret = randomUUID();
  const grantry = await startGrantry({
    config: new URL("../fixtures/account-config", import.meta.url),
    replace: { $APPLICATION: application.url, ...replace },
    env: { PASSWORD, CLIENT_SECRET: secret },
  });
  test.after(() => grantry.stop());
  const callback = `${application.url}/callback`;
  const post = (path, form) => fetch(grantry.url + path, { method: "POST", body: new URLSearchParams(form) });
  const introspect = async (token) => (await post("/introspect", { client_id: "gateway", client_secret: secret, token })).json();

  /** Opens a page of the server, and waits for its script to fill it. */
  async function visit(page, path = "/account") {
    await page.goto(grantry.url + path);
    await filled(page);
  }

  /** Signs in at `path` in a new browser profile. */
  async function signedIn(username, options = {}, path = "/account") {
    const page = await newPage(test, browser, options);
    await page.goto(grantry.url + path);
    await signIn(page, username);
    await filled(page);
    return page;
  }

  /** Opens another tab, in which somebody else signs in. */
  async function takeOver(page, username) {
    const tab = await page.context().newPage();
    await tab.goto(`${grantry.url}/login?prompt=login`);
    await signIn(tab, username);
    return tab;
  }

  async function requestOf(clientId, parameters, clientSecret = secret) {
    const client = await discover(grantry.url, clientId, oidc.ClientSecretBasic(clientSecret));
    return authorization(client, { redirect_uri: callback, ...parameters });
  }

  /** Lets the signed-in user allow a client's request, and returns the tokens. */
  async function allow(page, clientId, scope, clientSecret) {
    const request = await requestOf(clientId, { scope, prompt: "consent" }, clientSecret);
    await page.goto(request.url);
    await navigate(page, () => page.locator("button[value=allow]").click());
    return request.redeem(page.url());
  }

  /** Replaces a text in the config, and waits until the server has applied the change. */
  async function editConfig(from, to, isApplied) {
    const file = join(grantry.folder, "config/grantry.yaml");
    await writeFile(file, (await readFile(file, "utf8")).replace(from, to));
    const discovery = async () => (await fetch(`${grantry.url}/.well-known/openid-configuration`)).json();
    await until(async () => isApplied(await discovery()));
  }

  const isActive = async (token) => (await introspect(token)).active;
  return { url: grantry.url, callback, post, introspect, isActive, visit, signedIn, takeOver, requestOf, allow, editConfig };
}

/** Waits until `condition` holds. */
export async function until(condition) {
  const deadline = Date.now() + 30_000;
  while (!(await condition())) {
    assert.ok(Date.now() < deadline, `this never held: ${condition}`);
    await setTimeout(100);
  }
}

export const toastSays = (page, text) => page.locator(".toast").getByText(text).waitFor();

/** Presses a button that asks for confirmation, confirms, and waits for the toast `done`. Returns the question. */
export async function confirmInPlace(page, name, done, scope = page) {
  await click(scope, name);
  const dialog = page.getByRole("dialog");
  const question = await dialog.innerText();
  await dialog.getByRole("button").last().click();
  await toastSays(page, done);
  return question;
}
