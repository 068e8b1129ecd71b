// Signing in off the straight path: kept choices, finished requests, providers that fail, and the ways on from errors.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD, enterCode, follow, heading, navigate, newPage, press, signIn } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { doubleClickOnSlowLine } from "../harness/disturbances.js";
import { discover } from "../harness/relying-party.js";
import { signInUpstream } from "../harness/upstream.js";

const { application, browser, grantry, request } = await deploy(after);

/** A deployment for one test, which may move its clock or stop its provider. */
const deployFor = (t, server) => deploy((stop) => t.after(stop), server);

const textOf = (page) => page.getByRole("main").innerText();
const linksOf = (page) => page.getByRole("link").allInnerTexts();

/** Opens an authorization request in a new profile. */
async function begin(t, world, ...what) {
  const page = await newPage(t, world.browser);
  const { url, redeem } = await world.request(...what);
  await page.goto(url);
  return { page, redeem: () => redeem(page.url()) };
}

const shared = { browser, request };

async function startDevice(server) {
  return oidc.initiateDeviceAuthorization(await discover(server.url, "tv"), { scope: "openid profile" });
}

async function assertPage(page, name, text) {
  assert.match(await textOf(page), text);
  await assertAccessibleAndResponsive(page, name);
}

test("an unticked scope stays unticked through an expired form and an expired session", async (t) => {
  const world = await deployFor(t, { sessions: { lifetime: "2h" } });
  const { page, redeem } = await begin(t, world, "portal");
  await signIn(page);
  await page.getByLabel("email").uncheck();
  await world.clock.advance(3601);
  await press(page, "Allow");
  await assertPage(page, "consent-expired", /This page expired/);

  await world.clock.advance(3601);
  await press(page, "Allow");
  await assertPage(page, "login-again", /Your answer has not been sent yet/);
  await signIn(page);
  await press(page, "Allow");
  assert.equal((await redeem()).scope, "openid profile");
});

test("a declined scope is remembered, and is unticked when the user is asked again", async (t) => {
  const first = await begin(t, shared, "planner");
  await signIn(first.page);
  await first.page.getByLabel("email").uncheck();
  await press(first.page, "Allow");

  const second = await begin(t, shared, "planner");
  await signIn(second.page);
  assert.equal((await second.redeem()).scope, "openid profile");

  await second.page.goto((await request("planner", { prompt: "consent" })).url);
  assert.equal(await second.page.getByLabel("email").isChecked(), false);
});

test("Back after a remembered consent says that the user is signed in, and leads to the application", async (t) => {
  const { page, redeem } = await begin(t, shared, "awkward");
  await signIn(page);
  await press(page, "Allow");
  await redeem();
  // The first step back is the consent page, and the second is the login page.
  for (let step = 0; step < 2; step++) {
    await page.goBack();
    assert.equal(await heading(page), "You are signed in");
  }
  await assertPage(page, "finished-allowed", /signed in as alice/);
  await follow(page, "Go to the application");
  assert.equal(page.url(), `${application.url}/`);
});

test("Back after a denial says so, and after a logout names nobody", async (t) => {
  const { page } = await begin(t, shared, "portal");
  await signIn(page);
  await press(page, "Deny");
  await page.goBack();
  await assertPage(page, "finished-denied", /You denied this request/);

  const tab = await page.context().newPage();
  await tab.goto(`${grantry.url}/logout`);
  await press(tab, "Sign out");
  await page.reload();
  await assertPage(page, "finished-by-another", /This sign-in is finished/);
});

test("a wrong password is counted once through reloads, and Back over it gets Grantry's page", async (t) => {
  const { page, redeem } = await begin(t, await deployFor(t, { limits: { failed_passwords: 2 } }), "news");
  await signIn(page, "alice", "wrong");
  for (let reloads = 0; reloads < 2; reloads++) await page.reload();
  assert.match(await textOf(page), /That username or password is not right/);
  assert.equal(await page.getByLabel("Username").inputValue(), "alice");

  await signIn(page);
  await redeem();
  await page.goBack();
  assert.equal(await heading(page), "You are signed in");
});

test("a double click on Sign in sends two requests, and gives one session and a usable code", async (t) => {
  const { page, redeem } = await begin(t, shared, "news");
  const posts = [];
  page.on("request", (sent) => sent.method() === "POST" && posts.push(sent));
  await page.getByLabel("Username").fill("bob");
  await page.getByLabel("Password").fill(PASSWORD);
  await navigate(page, () => doubleClickOnSlowLine(page, page.getByRole("button")));
  assert.equal(posts.length, 2);
  await redeem();

  await page.goto(`${grantry.url}/account`);
  const sessions = await page.evaluate(async () => (await fetch("/api/sessions")).json());
  assert.equal(sessions.length, 1);
});

test("a device's Deny can be reloaded, and its code is then told from a wrong one", async (t) => {
  const page = await newPage(t, browser);
  const device = await startDevice(grantry);
  await page.goto(device.verification_uri_complete);
  await signIn(page);
  await navigate(page, () => doubleClickOnSlowLine(page, page.getByRole("button", { name: "Deny" })));
  await page.reload();
  assert.equal(await heading(page), "The device was not connected");

  await follow(page, "Enter another code");
  await enterCode(page, device.user_code);
  await assertPage(page, "device-code-denied", /The request with that code was denied/);
});

test("a device code that expires at consent leads back to the code form, in the same language", async (t) => {
  const world = await deployFor(t);
  const page = await newPage(t, world.browser);
  const device = await startDevice(world.grantry);
  await page.goto(`${world.grantry.url}/device?ui_locales=nl`);
  await page.getByLabel("Code").fill(device.user_code);
  await press(page, "Doorgaan");
  await signIn(page);
  await world.clock.advance(601);
  await press(page, "Toestaan");
  await assertPage(page, "device-expired-dutch", /De code is verlopen/);

  await follow(page, "Een andere code invullen");
  await page.getByLabel("Code").fill(device.user_code);
  await press(page, "Doorgaan");
  await assertPage(page, "device-code-expired-dutch", /Deze code is verlopen/);
});

test("a provider that went down after the last login gets Grantry's page", async (t) => {
  const world = await deployFor(t);
  const earlier = await begin(t, world, "wiki", { idp: "corp" });
  assert.equal(await heading(earlier.page), "Company login");
  world.upstream.stop();
  await world.clock.advance(2);

  const { page } = await begin(t, world, "wiki");
  await follow(page, "Example Corp");
  assert.equal(await heading(page), "Signing in did not work");
  await follow(page, "Sign in another way");
  await signIn(page);
  assert.match(await heading(page), /Allow Team wiki/);
});

test("a cancelled login keeps its ways on after a reload", async (t) => {
  const { page, redeem } = await begin(t, shared, "wiki", { prompt: "consent" });
  await follow(page, "Example Corp");
  await press(page, "Cancel");
  await page.reload();
  assert.equal(await heading(page), "You were not signed in");
  assert.deepEqual(await linksOf(page), ["Try again", "Sign in another way"]);

  await follow(page, "Sign in another way");
  await signIn(page);
  await press(page, "Allow");
  assert.equal((await redeem()).claims().sub, "alice");
});

test("a refused account is named, also after a reload", async (t) => {
  const { page } = await begin(t, shared, "wiki");
  await follow(page, "Example Corp");
  await signInUpstream(page, "gus");
  await page.reload();
  assert.match(await textOf(page), /You used the account gus@example\.com/);
  assert.deepEqual(await linksOf(page), ["Use another account", "Sign in another way"]);
});

test("Not you? offers every way of signing in", async (t) => {
  const { page } = await begin(t, shared, "wiki");
  await follow(page, "Example Corp");
  await signInUpstream(page, "pat");
  await follow(page, "Not you?");
  assert.match(await textOf(page), /Password.*Continue with Example Corp/s);
});

test("a faulty logout link says that the user is still signed in, and keeps its language", async (t) => {
  const page = await newPage(t, browser);
  const faulty = `${grantry.url}/logout?id_token_hint=broken&ui_locales=nl`;
  await page.goto(faulty);
  await assertPage(page, "logout-faulty-dutch", /In deze browser is niemand ingelogd/);

  await page.goto(`${grantry.url}/login`);
  await signIn(page);
  await page.goto(faulty);
  await assertPage(page, "logout-failed-dutch", /nog ingelogd als alice/);
  await follow(page, "Uitloggen");
  await press(page, "Uitloggen");
  assert.equal(await heading(page), "Je bent uitgelogd");
});

test("a tab of the previous user says that another user has signed in", async (t) => {
  const { page } = await begin(t, shared, "portal");
  await signIn(page);
  const logout = await page.context().newPage();
  await logout.goto(`${grantry.url}/logout`);
  const other = await page.context().newPage();
  await other.goto(`${grantry.url}/login?prompt=select_account`);
  await signIn(other, "bob");

  await press(page, "Allow");
  await assertPage(page, "consent-other-user", /signed in as bob.*Another user has signed in/s);
  await press(logout, "Sign out");
  await assertPage(logout, "logout-other-user", /You are not signed out/);
});

test("a mistyped path and the address of a form are pages", async (t) => {
  const page = await newPage(t, browser);
  await page.goto(`${grantry.url}/acount`);
  await assertPage(page, "not-found", /This page does not exist/);
  await page.goto(`${grantry.url}/consent`);
  await assertPage(page, "not-a-page", /This page cannot be opened directly/);
  await follow(page, "Your applications and logins");
  assert.equal(await heading(page), "Sign in");
});

test("a user who is no admin is led to their account and to another login", async (t) => {
  const page = await newPage(t, browser);
  await page.goto(`${grantry.url}/admin`);
  await signIn(page);
  assert.deepEqual(await linksOf(page), ["Use another account", "Your applications and logins"]);
  await follow(page, "Use another account");
  assert.equal(await heading(page), "Sign in");
});
