// The forms of the sign-in pages, as entries for the table of pages/repeat.test.js.
import assert from "node:assert/strict";
import * as oidc from "openid-client";
import { PASSWORD, signIn } from "../harness/browser.js";
import { countRows } from "../harness/database.js";
import { deploy } from "../harness/deployment.js";
import { discover } from "../harness/relying-party.js";

const AT_APPLICATION = /^\s*Application/;
const FINISHED = /You are signed in as alice, and this request was answered already/;
const OTHER_USER = /Another user has signed in since this page was opened/;
const DEVICE_CONSENT = /Allow Living-room TV to use your account/;
const CONNECTED = /Your device is connected/;
const SIGNED_OUT = /You are signed out/;

/** The number of rows in a table that have not expired. */
const countUnexpired = ({ grantry, clock }, table) => countRows(grantry, `${table} WHERE expires_at > ?`, clock.now());

const countGrants = (world) => countUnexpired(world, "grants");

/** Redeems the code as the application would, if the browser has arrived there. A second use of a code fails. */
async function redeemAtApplication(page, state) {
  if (new URL(page.url()).pathname === "/callback") state.tokens = await state.redeem(page.url());
}

async function openSignedIn(page, { grantry }, path) {
  await page.goto(`${grantry.url}/login`);
  await signIn(page);
  await page.goto(grantry.url + path);
}

async function startDevice({ grantry }) {
  return oidc.initiateDeviceAuthorization(await discover(grantry.url, "tv"), { scope: "openid profile" });
}

async function assertChoicesAreKept(page) {
  assert.equal(await page.getByLabel("email").isChecked(), false);
  assert.equal(await page.getByLabel("Remember my choice").isChecked(), false);
}

const passwordLogin = {
  name: "password login",
  deploy,
  async open(page, world) {
    // This client is whitelisted, so the login leads straight to the application.
    const authorization = await world.request("news");
    await page.goto(authorization.url);
    return authorization;
  },
  async fill(page) {
    await page.getByLabel("Username").fill("alice");
    await page.getByLabel("Password").fill(PASSWORD);
  },
  button: "Sign in",
  afterSubmit: redeemAtApplication,
  count: countGrants,
  outcomes: {
    back: { says: FINISHED, effects: 1 },
    reload: { says: AT_APPLICATION, effects: 1 },
    doubleClick: { says: AT_APPLICATION, effects: 1 },
    expired: {
      says: /This page expired/,
      effects: 0,
      async check(page) {
        assert.equal(await page.getByLabel("Username").inputValue(), "alice");
        assert.equal(await page.getByLabel("Password").inputValue(), "");
      },
    },
    secondTab: { says: FINISHED, effects: 1 },
    otherUser: {
      says: AT_APPLICATION,
      effects: 1,
      check: (_page, _world, { tokens }) => assert.equal(tokens.claims().sub, "alice"),
    },
  },
};

const consent = {
  name: "consent",
  deploy,
  async open(page, world) {
    const authorization = await world.request("portal");
    await page.goto(authorization.url);
    await signIn(page);
    return authorization;
  },
  async fill(page) {
    await page.getByLabel("email").uncheck();
    await page.getByLabel("Remember my choice").uncheck();
  },
  button: "Allow",
  afterSubmit: redeemAtApplication,
  count: countGrants,
  outcomes: {
    back: { says: FINISHED, effects: 1 },
    reload: { says: AT_APPLICATION, effects: 1 },
    doubleClick: {
      says: AT_APPLICATION,
      effects: 1,
      check: (_page, _world, { tokens }) => assert.equal(tokens.scope, "openid profile"),
    },
    expired: { says: /This page expired/, effects: 0, check: assertChoicesAreKept },
    secondTab: { says: FINISHED, effects: 1 },
    otherUser: { says: OTHER_USER, effects: 0, check: assertChoicesAreKept },
  },
};

// Entering a code only leads to the consent page, so it must never have an effect.
const deviceCodeEntry = {
  name: "device code entry",
  deploy,
  async open(page, world) {
    await openSignedIn(page, world, "/device");
    return startDevice(world);
  },
  fill: (page, device) => page.getByLabel("Code").fill(device.user_code),
  button: "Continue",
  count: countGrants,
  outcomes: {
    back: { says: /Enter the code that your device shows/, effects: 0 },
    reload: { says: DEVICE_CONSENT, effects: 0 },
    doubleClick: { says: DEVICE_CONSENT, effects: 0 },
    expired: {
      says: /That code has expired/,
      effects: 0,
      check: async (page, _world, device) => assert.equal(await page.getByLabel("Code").inputValue(), device.user_code),
    },
    secondTab: { says: DEVICE_CONSENT, effects: 0 },
    otherUser: { says: /You are signed in as bob/, effects: 0 },
  },
};

const deviceConsent = {
  name: "device consent",
  deploy,
  async open(page, world) {
    const device = await startDevice(world);
    await openSignedIn(page, world, `/device?user_code=${device.user_code}`);
  },
  button: "Allow",
  count: countGrants,
  outcomes: {
    back: { says: CONNECTED, effects: 1 },
    reload: { says: CONNECTED, effects: 1 },
    doubleClick: { says: CONNECTED, effects: 1 },
    expired: { says: /The code has expired.*Enter another code/s, effects: 0 },
    secondTab: { says: CONNECTED, effects: 1 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

const signOut = {
  name: "sign out",
  deploy,
  open: (page, world) => openSignedIn(page, world, "/logout"),
  button: "Sign out",
  count: (world) => -countUnexpired(world, "sessions"),
  outcomes: {
    back: { says: SIGNED_OUT, effects: 1 },
    reload: { says: SIGNED_OUT, effects: 1 },
    doubleClick: { says: SIGNED_OUT, effects: 1 },
    expired: { says: SIGNED_OUT, effects: 1 },
    secondTab: { says: SIGNED_OUT, effects: 1 },
    otherUser: { says: /signed in as bob.*You are not signed out\. Another user has signed in/s, effects: 0 },
  },
};

export const SIGN_IN_FORMS = [passwordLogin, consent, deviceCodeEntry, deviceConsent, signOut];
