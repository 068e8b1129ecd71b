// Headless Chromium, and what a user does on Grantry's pages.
import { chromium } from "playwright-core";

export const PASSWORD = "correct horse battery staple";

export function launchBrowser() {
  return chromium.launch({
    executablePath: process.env.CHROMIUM,
    // No name resolves, so that neither a page nor Chromium itself can leave the machine.
    args: [
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
      "--no-proxy-server",
      "--disable-gpu",
      "--disable-quic",
    ],
  });
}

/** A page in a profile of its own, which ends with the test. */
export async function newPage(test, browser, options = {}) {
  const context = await browser.newContext({ locale: "en-US", ...options });
  test.after(() => context.close());
  return context.newPage();
}

/** Collects what all tabs of the profile ask for and complain of. Chromium logs a CSP violation as an error. */
export function watch(page) {
  const seen = { origins: new Set(), consoleErrors: [] };
  const context = page.context();
  context.on("request", (request) => seen.origins.add(new URL(request.url()).origin));
  context.on("weberror", (error) => seen.consoleErrors.push(error.error().message));
  context.on("console", (message) => {
    if (["error", "warning"].includes(message.type())) seen.consoleErrors.push(message.text());
  });
  return seen;
}

export const heading = (page) => page.getByRole("heading", { level: 1 }).textContent();

/** Does what leads to another page, and waits for that. */
export async function navigate(page, action) {
  await Promise.all([page.waitForEvent("load"), action()]);
}

export const press = (page, name) => navigate(page, () => page.getByRole("button", { name, exact: true }).click());

export const follow = (page, name) => navigate(page, () => page.getByRole("link", { name }).click());

export async function signIn(page, username = "alice", password = PASSWORD) {
  await page.locator("#username").fill(username);
  await page.locator("#password").fill(password);
  await navigate(page, () => page.locator("button[type=submit]").click());
}

/** Signs in and allows, in a new profile. Gives the URL at which that ends. */
export async function approve(test, browser, url) {
  const page = await newPage(test, browser);
  await page.goto(url);
  await signIn(page);
  // So that each test meets the same pages.
  await page.getByLabel("Remember my choice").uncheck();
  await press(page, "Allow");
  return page.url();
}

export async function enterCode(page, code) {
  await page.getByLabel("Code").fill(code);
  await press(page, "Continue");
}
