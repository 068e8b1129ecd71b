// Launches headless Chromium, and performs a user's actions on Grantry's pages.
import { fileURLToPath } from "node:url";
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

/** Opens a page in a new browser profile, which is closed when the test ends. */
export async function newPage(test, browser, options = {}) {
  const context = await browser.newContext({ locale: "en-US", ...options });
  test.after(() => context.close());
  if (process.env.CONSOLE_FROM_CHECKOUT) await context.route(ASSET, serveFromCheckout);
  return context.newPage();
}

const ASSET = /\/assets\/\w+\/(.+\.(?:js|css))$/;

/** Answers with the console's file in the checkout, so that a change to it can be tried without building the server. */
function serveFromCheckout(route) {
  const [, name] = route.request().url().match(ASSET);
  return route.fulfill({ path: fileURLToPath(new URL(`../../../../src/pages/console/${name}`, import.meta.url)) });
}

/** Collects the requested origins and console errors of all tabs. Chromium logs a CSP violation as an error. */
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

/** Runs `action`, and waits for the navigation that it causes. */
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

/** Signs in and consents in a new profile. Returns the final URL. */
export async function approve(test, browser, url) {
  const page = await newPage(test, browser);
  await page.goto(url);
  await signIn(page);
  // Do not store the approval, so that every test sees the consent page.
  await page.getByLabel("Remember my choice").uncheck();
  await press(page, "Allow");
  return page.url();
}

export async function enterCode(page, code) {
  await page.getByLabel("Code").fill(code);
  await press(page, "Continue");
}
