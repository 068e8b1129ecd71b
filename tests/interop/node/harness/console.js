// Runs Grantry on ../fixtures/console-config, and performs a user's actions in the console and on the account
// page.
import { randomUUID } from "node:crypto";
import { startApplication } from "./application.js";
import { PASSWORD, launchBrowser, navigate, newPage, signIn, watch } from "./browser.js";
import { startClock } from "./clock.js";
import { startGrantry } from "./grantry.js";

export async function deployConsole(after) {
  const [application, browser, secret] = [await startApplication(), await launchBrowser(), randomUUID()];
  const clock = await startClock();
  const grantry = await startGrantry({
    config: new URL("../fixtures/console-config", import.meta.url),
    replace: { $APPLICATION: application.url, $SOON: new Date(Date.now() + 5 * 86_400_000).toISOString() },
    env: { PASSWORD, CLIENT_SECRET: secret, ...clock.env },
  });
  after(() => Promise.all([browser.close(), grantry.stop(), application.stop(), clock.stop()]));
  const post = (path, form) => fetch(grantry.url + path, { method: "POST", body: new URLSearchParams(form) });
  const isActive = async (token) =>
    (await (await post("/introspect", { client_id: "billing", client_secret: secret, token })).json()).active;
  return { application, browser, grantry, clock, secret, post, isActive };
}

export const filled = (page) => page.locator("main:not([aria-busy]) h1").waitFor();

/** Signs in at `url` in a new profile. Returns the page and the errors in the browser's console. */
export async function enter(test, browser, url, username) {
  const page = await newPage(test, browser, { permissions: ["clipboard-read", "clipboard-write"] });
  const { consoleErrors } = watch(page);
  await page.goto(url);
  await signIn(page, username);
  await filled(page);
  return { page, consoleErrors };
}

export async function go(page, name) {
  await navigate(page, () => page.getByRole("link", { name, exact: true }).first().click());
  await filled(page);
}

export const click = (scope, name) => scope.getByRole("button", { name }).first().click();

/** Presses a button that reloads the page, and waits for the new content. */
export async function act(page, name, scope = page) {
  await navigate(page, () => click(scope, name));
  await filled(page);
}

/** Presses a button that asks for confirmation, and confirms. Returns the text of the question. */
export async function confirm(page, name) {
  await click(page, name);
  const consequence = await page.getByRole("dialog").innerText();
  await act(page, name.split(":")[0], page.getByRole("dialog"));
  return consequence;
}

export const textOf = (page) => page.getByRole("main").innerText();
