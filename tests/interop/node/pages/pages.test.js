// Every page is accessible in both colour schemes, fits a narrow screen and keeps to its own CSP.
import assert from "node:assert/strict";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { enterCode, follow, newPage, press, signIn, watch } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { discover } from "../harness/relying-party.js";
import { signInUpstream } from "../harness/upstream.js";

const MANY_SCOPES = "openid profile email groups offline_access invoices:NL91ABNA0417164300";

const { browser, grantry, request } = await deploy(after, { limits: { failed_passwords: 2 } });

const open = async (page, ...what) => page.goto((await request(...what)).url);

async function openSignedIn(page, ...what) {
  await open(page, ...what);
  await signIn(page);
}

async function openUpstream(page) {
  await open(page, "wiki");
  await follow(page, "Example Corp");
}

async function openLogout(page) {
  await openSignedIn(page, "portal");
  await page.goto(`${grantry.url}/logout`);
}

async function openDeviceConsent(page) {
  const device = await oidc.initiateDeviceAuthorization(await discover(grantry.url, "tv"), { scope: "openid profile" });
  await page.goto(device.verification_uri_complete);
  await signIn(page);
}

/** Defines the test of one page. `reach` navigates to it, and the text `shows` proves that it is the right page. */
function pageTest(name, shows, reach, options) {
  test(name, async (t) => {
    const page = await newPage(t, browser, options);
    const seen = watch(page);
    await reach(page, t);
    assert.match(await page.locator("body").innerText(), shows);
    // Chromium logs the status of an error page itself.
    assert.deepEqual(seen.consoleErrors.filter((text) => !text.includes("responded with a status of")), []);

    await assertAccessibleAndResponsive(page, name);
  });
}

pageTest("login", /to continue to Customer portal/, (page) => open(page, "portal"));

pageTest("login-providers", /Password.*Continue with Example Corp/s, (page) => open(page, "wiki"));

pageTest("login-providers-only", /Intranet\s+Continue with Example Corp/, (page) => open(page, "intranet"));

pageTest("login-wrong-password", /password is not right.*Continue with/s, async (page) => {
  await open(page, "wiki");
  await signIn(page, "alice", "wrong");
});

pageTest("login-throttled", /too many wrong passwords, so you need to wait\. Try again in \d+ minutes/, async (page) => {
  await open(page, "portal");
  for (let attempt = 0; attempt < 3; attempt++) await signIn(page, "bob", "wrong");
});

pageTest("login-no-cookie", /blocked or deleted the cookie/, async (page) => {
  await open(page, "portal");
  await page.context().clearCookies();
  await signIn(page);
});

pageTest("consent", /Account: NL91ABNA0417164300/, (page) => openSignedIn(page, "portal", { scope: MANY_SCOPES }));

pageTest("consent-long-names", /Allow <b>Bold<\/b> & Arbeit/, (page) =>
  openSignedIn(page, "awkward", { scope: `openid invoices:${"0123456789".repeat(8)}` }),
);

pageTest(
  "consent-dutch",
  /Mag Customer portal je account gebruiken\?.*Rekening: NL91/s,
  (page) => openSignedIn(page, "portal", { scope: MANY_SCOPES }),
  { locale: "nl-NL" },
);

pageTest("consent-details", /Plans trips.*Website\s+Terms of service\s+Privacy policy/s, (page) =>
  openSignedIn(page, "planner"),
);

pageTest("device", /Enter the code that your device shows/, (page) => page.goto(`${grantry.url}/device`));

pageTest("device-wrong-code", /No device is waiting with that code/, async (page) => {
  await page.goto(`${grantry.url}/device`);
  await enterCode(page, "BCDF-GHJK");
});

pageTest("device-throttled", /too many wrong codes, so you need to wait\. Try again in \d+ minutes/, async (page, t) => {
  // The limit applies to the IP address, which all tests share.
  const strict = await deploy((stop) => t.after(stop), { limits: { failed_user_codes: 1 } });
  await page.goto(`${strict.grantry.url}/device`);
  for (let attempt = 0; attempt < 2; attempt++) await enterCode(page, "BCDF-GHJK");
});

pageTest("device-consent", /Living-room TV.*\w{4}-\w{4}\s+Allow this only if/s, openDeviceConsent);

pageTest("device-connected", /Your device is connected/, async (page) => {
  await openDeviceConsent(page);
  await press(page, "Allow");
});

pageTest("device-refused", /The device was not connected/, async (page) => {
  await openDeviceConsent(page);
  await press(page, "Deny");
});

pageTest("login-branded", /^Summit Bank/, async (page, t) => {
  const pages = { name: "Summit Bank", logo: "logo.svg", color: "#f2b705" };
  const branded = await deploy((stop) => t.after(stop), { pages });
  await page.goto((await branded.request("wiki")).url);
  assert.ok(await page.locator("header img").evaluate((logo) => logo.naturalWidth > 0), "the logo does not load");
  // On a light page, this yellow is darkened for contrast.
  await page.emulateMedia({ colorScheme: "dark" });
  const color = await page.getByRole("button").evaluate((node) => globalThis.getComputedStyle(node).backgroundColor);
  assert.equal(color, "rgb(242, 183, 5)");
});

pageTest("signed-in", /You are alice/, async (page) => {
  await page.goto(`${grantry.url}/login`);
  await signIn(page);
});

pageTest("logout", /Sign out\?/, openLogout);

pageTest("signed-out", /You are signed out/, async (page) => {
  await openLogout(page);
  await press(page, "Sign out");
});

pageTest("error-bad-request", /This link does not work/, (page) =>
  open(page, "portal", { redirect_uri: `${grantry.url}/not-registered` }),
);

pageTest("error-no-provider", /You cannot sign in this way/, (page) => open(page, "portal", { idp: "corp" }));

pageTest("error-provider-failed", /Signing in did not work/, (page) => open(page, "wiki", { idp: "partner" }));

pageTest("error-provider-denied", /You were not signed in/, async (page) => {
  await openUpstream(page);
  await press(page, "Cancel");
});

pageTest("error-not-admitted", /This account has no access/, async (page) => {
  await openUpstream(page);
  await signInUpstream(page, "gus");
});

pageTest("error-not-admin", /This page is for administrators/, async (page) => {
  await page.goto(`${grantry.url}/admin`);
  await signIn(page);
});

pageTest("error-stale", /This sign-in has expired/, async (page) => {
  await openUpstream(page);
  await page.context().clearCookies({ domain: new URL(grantry.url).hostname });
  await signInUpstream(page, "pat");
});

pageTest("error-server", /Something went wrong/, async (page, t) => {
  const damaged = await deploy((stop) => t.after(stop));
  const database = new DatabaseSync(join(damaged.grantry.folder, "data/grantry.db"));
  database.exec("PRAGMA busy_timeout = 5000; DROP TABLE sessions");
  database.close();
  await page.goto((await damaged.request("portal")).url);
  await signIn(page);
});
