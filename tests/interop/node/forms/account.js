// The forms of the account page, as entries for the table of pages/repeat.test.js.
import assert from "node:assert/strict";
import * as oidc from "openid-client";
import { press } from "../harness/browser.js";
import { act, click, filled, go } from "../harness/console.js";
import { countRows } from "../harness/database.js";
import { open, unfold } from "../harness/editor.js";
import { authorization, discover } from "../harness/relying-party.js";
import { SCRIPTED_FORM, SESSION_ENDED, countEvents, freshName, signInAndFollow } from "../harness/scripted-forms.js";

const OTHER_USER = /Somebody else signed in with this browser, so nothing was done\. This page now belongs to bob/;

const nameField = (page) => page.getByLabel("Name", { exact: true });

/** Lets alice allow the planner, as her only application, and opens the page of her applications. */
async function openWithGrant(page, world) {
  const { grantry, application, secret } = world;
  await signInAndFollow(page, world, "/account");
  await page.request.delete(`${grantry.url}/api/applications/planner`, { headers: { "x-requested-with": "test" } });
  const client = await discover(grantry.url, "planner", oidc.ClientSecretBasic(secret));
  const request = await authorization(client, { redirect_uri: `${application.url}/callback`, scope: "openid", prompt: "consent" });
  await page.goto(request.url);
  await press(page, "Allow");
  await request.redeem(page.url());
  await open(page, `${grantry.url}/account/logins`);
  await go(page, "Applications");
  return { value: freshName() };
}

const attributes = {
  ...SCRIPTED_FORM,
  name: "a grant's attributes",
  open: openWithGrant,
  async fill(page, { value }) {
    await filled(page);
    await unfold(page);
    await page.getByLabel("device").fill(value);
  },
  button: "Save",
  count: ({ grantry }, { value }) => countRows(grantry, "grants WHERE attributes LIKE ?", `%"${value}"%`),
  outcomes: {
    back: { says: /Your logins/, effects: 1 },
    reload: { says: /device: trial-/, effects: 1 },
    doubleClick: { says: /device: trial-.*Saved/s, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0, check: async (page, _world, { value }) => assert.equal(await page.getByLabel("device").inputValue(), value) },
    secondTab: { says: /device: trial-.*Saved/s, effects: 1 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

const withdrawal = {
  ...SCRIPTED_FORM,
  name: "withdrawal of an application",
  open: openWithGrant,
  fill: (page) => click(page, "Withdraw"),
  button: "Withdraw",
  within: "dialog",
  count: countEvents("application.withdraw"),
  outcomes: {
    back: { says: /Your logins/, effects: 1 },
    reload: { says: /No application can use your account/, effects: 1 },
    doubleClick: { says: /Travel planner has no access any more/, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0 },
    secondTab: { says: /No application can use your account.*That had already ended/s, effects: 1 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

const registration = {
  ...SCRIPTED_FORM,
  name: "registration",
  open: (page, world) => signInAndFollow(page, world, "/account/register", "Register a client"),
  async fill(page) {
    await nameField(page).fill("My app");
    await page.getByLabel("Redirect URIs").fill("https://my-app.example/cb");
  },
  button: "Register",
  count: countEvents("client.create"),
  outcomes: {
    back: { says: /Change or delete a registration/, effects: 1 },
    reload: { says: /My app.*Registration token/s, effects: 1 },
    doubleClick: { says: /My app.*Registration token/s, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0, check: async (page) => assert.equal(await nameField(page).inputValue(), "My app") },
    // Each tab registers a client of its own, and shows its credentials.
    secondTab: { says: /My app.*Registration token/s, effects: 2 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

/** Types a registration's credentials into the form that opens it. */
async function fillCredentials(page, { client_id: id, registration_access_token: token }) {
  await page.getByLabel("Client ID").fill(id);
  await page.getByLabel("Registration token").fill(token);
}

async function registerByApi(page, world) {
  await signInAndFollow(page, world, "/account", "Register");
  const body = JSON.stringify({ client_name: "My app", redirect_uris: ["https://my-app.example/cb"], scope: "openid" });
  const response = await fetch(`${world.grantry.url}/register`, { method: "POST", body, headers: { "content-type": "application/json" } });
  return response.json();
}

const opening = {
  ...SCRIPTED_FORM,
  name: "opening of a registration",
  open: registerByApi,
  fill: fillCredentials,
  button: "Open",
  waitForResult: (page) => Promise.any([SCRIPTED_FORM.waitForResult(page), page.getByRole("heading", { name: "My app" }).waitFor()]),
  count: countEvents("client.update"),
  outcomes: {
    back: { says: /Your applications/, effects: 0 },
    reload: { says: /My app.*Settings/s, effects: 0 },
    doubleClick: { says: /My app.*Settings/s, effects: 0 },
    expired: { says: SESSION_ENDED, effects: 0 },
    secondTab: { says: /My app.*Settings/s, effects: 0 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

const registrationEdit = {
  ...SCRIPTED_FORM,
  name: "edit of a registration",
  open: registerByApi,
  async fill(page, credentials) {
    await fillCredentials(page, credentials);
    await act(page, "Open");
    await nameField(page).fill("Renamed");
  },
  button: "Save",
  count: countEvents("client.update"),
  outcomes: {
    back: { says: /Your applications/, effects: 1 },
    reload: { says: /Renamed.*Settings/s, effects: 1 },
    doubleClick: { says: /Renamed.*Saved/s, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0, check: async (page) => assert.equal(await nameField(page).inputValue(), "Renamed") },
    secondTab: { says: /Renamed.*There are no changes to save/s, effects: 1 },
    otherUser: { says: OTHER_USER, effects: 0 },
  },
};

export const ACCOUNT_FORMS = [attributes, withdrawal, registration, opening, registrationEdit];
