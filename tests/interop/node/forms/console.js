// The forms of the admin console, as entries for the table of pages/repeat.test.js.
import assert from "node:assert/strict";
import { click, go } from "../harness/console.js";
import { countRows } from "../harness/database.js";
import { apiOf, input, open } from "../harness/editor.js";
import { SCRIPTED_FORM, SESSION_ENDED, countEvents, freshName, signInAndFollow } from "../harness/scripted-forms.js";

const NOT_ADMIN = /This page is for administrators.*You used the account bob/s;

/** Signs in, creates a client, and opens its page. */
async function openClient(page, world) {
  const name = freshName();
  await signInAndFollow(page, world, "/admin/clients");
  const { object } = await apiOf(page, world.grantry.url)("POST", "/api/config/clients", { client_id: name, secret: { generate: true }, grant_types: [] });
  await open(page, `${world.grantry.url}/admin/clients/${object.id}`);
  return { name };
}

/** The form that creates an object. `valueFor` gives the value of the key that names it. */
function creation({ section, noun, key, valueFor }) {
  return {
    ...SCRIPTED_FORM,
    name: `new ${noun}`,
    async open(page, world) {
      await signInAndFollow(page, world, `/admin/${section}`, `New ${noun}`);
      return { value: await valueFor(apiOf(page, world.grantry.url)) };
    },
    fill: (page, { value }) => input(page, key).fill(value),
    button: "Save",
    count: countEvents(`${section.slice(0, -1)}.create`),
    outcomes: {
      back: { says: new RegExp(`New ${noun}.*Origin.*trial-`, "s"), effects: 1 },
      reload: { says: /trial-.*Origin: the API/s, effects: 1 },
      doubleClick: { says: new RegExp(`The ${noun} \\S+ is saved`), effects: 1 },
      expired: { says: SESSION_ENDED, effects: 0, check: async (page, _world, { value }) => assert.equal(await input(page, key).inputValue(), value) },
      secondTab: { says: /exists already/, effects: 1 },
      otherUser: { says: NOT_ADMIN, effects: 0 },
    },
  };
}

async function newClientId(api) {
  const { object } = await api("POST", "/api/config/clients", { client_id: freshName(), secret: { generate: true } });
  return object.name;
}

const edit = {
  ...SCRIPTED_FORM,
  name: "edit of a client",
  async open(page, world) {
    await openClient(page, world);
    await go(page, "Edit");
  },
  fill: (page) => input(page, "client_name").fill("Renamed"),
  button: "Save",
  count: countEvents("client.update"),
  outcomes: {
    back: { says: /client_name\s*Renamed/, effects: 1 },
    reload: { says: /client_name\s*Renamed/, effects: 1 },
    doubleClick: { says: /The client \S+ is saved/, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0, check: async (page) => assert.equal(await input(page, "client_name").inputValue(), "Renamed") },
    secondTab: { says: /Nothing was changed/, effects: 1 },
    otherUser: { says: NOT_ADMIN, effects: 0 },
  },
};

/** A button on a client's page that asks for confirmation. The form is its dialog. */
function confirmation(button, count, outcomes) {
  return {
    ...SCRIPTED_FORM,
    name: `${button} on a client's page`,
    open: openClient,
    async fill(page) {
      await click(page, button);
      await page.getByRole("dialog").waitFor();
    },
    button,
    within: "dialog",
    count,
    outcomes: { expired: { says: SESSION_ENDED, effects: 0 }, otherUser: { says: NOT_ADMIN, effects: 0 }, ...outcomes },
  };
}

const deletion = confirmation("Delete", countEvents("client.delete"), {
  back: { says: /New client/, effects: 1 },
  reload: { says: /New client/, effects: 1 },
  doubleClick: { says: /The client \S+ is deleted/, effects: 1 },
  secondTab: { says: /was already deleted/, effects: 1 },
});

const countDisabled = ({ grantry }) => countRows(grantry, "declarations WHERE disabled");

const emergencyStop = confirmation("Disable", countDisabled, {
  back: { says: /New client/, effects: 1 },
  reload: { says: /Disabled by an emergency stop, made by alice/, effects: 1 },
  doubleClick: { says: /Disabled by an emergency stop, made by alice/, effects: 1 },
  secondTab: { says: /Disabled by an emergency stop, made by alice/, effects: 1 },
});

const dataImport = {
  ...SCRIPTED_FORM,
  name: "import",
  async open(page, world) {
    await signInAndFollow(page, world, "/admin", "Export and import");
    return { scope: freshName() };
  },
  fill(page, { scope }) {
    const document = JSON.stringify({ "mitreid-connect-1.3": { systemScopes: [{ value: scope }] } });
    return page.getByLabel("Document").setInputFiles({ name: "export.json", mimeType: "application/json", buffer: Buffer.from(document) });
  },
  button: "Import",
  async count({ grantry }, { scope }) {
    const discovery = await (await fetch(`${grantry.url}/.well-known/openid-configuration`)).json();
    return discovery.scopes_supported.filter((name) => name === scope).length;
  },
  outcomes: {
    back: { says: /Overview.*Revisions/s, effects: 1 },
    reload: { says: /It only adds/, effects: 1 },
    doubleClick: { says: /Imported.*scopes\s*1/s, effects: 1 },
    expired: { says: SESSION_ENDED, effects: 0 },
    secondTab: { says: /Nothing was new/, effects: 1 },
    otherUser: { says: NOT_ADMIN, effects: 0 },
  },
};

// Inspecting a token must never revoke it, though a Revoke button appears in the result.
const inspection = {
  ...SCRIPTED_FORM,
  name: "token inspector",
  async open(page, world) {
    await signInAndFollow(page, world, "/admin", "Token inspector");
    const { name } = await apiOf(page, world.grantry.url)("POST", "/api/config/clients", { client_id: freshName(), secret: "trial-secret", grant_types: ["client_credentials"] }).then(({ object }) => object);
    const response = await world.post("/token", { grant_type: "client_credentials", client_id: name, client_secret: "trial-secret" });
    return response.json();
  },
  fill: (page, { access_token: token }) => page.getByLabel("Token").fill(token),
  button: "Inspect",
  count: countEvents("token.revoke"),
  outcomes: {
    back: { says: /Overview.*Revisions/s, effects: 0 },
    reload: { says: /Shows what a token is/, effects: 0 },
    doubleClick: { says: /An access token\s*valid/, effects: 0 },
    expired: { says: SESSION_ENDED, effects: 0, check: async (page, _world, { access_token: token }) => assert.equal(await page.getByLabel("Token").inputValue(), token) },
    secondTab: { says: /An access token\s*valid/, effects: 0 },
    otherUser: { says: NOT_ADMIN, effects: 0 },
  },
};

export const CONSOLE_FORMS = [
  creation({ section: "clients", noun: "client", key: "client_id", valueFor: freshName }),
  creation({ section: "scopes", noun: "scope", key: "name", valueFor: freshName }),
  creation({ section: "whitelists", noun: "whitelist entry", key: "client_id", valueFor: newClientId }),
  creation({ section: "blacklists", noun: "blacklist entry", key: "uri", valueFor: () => `https://${freshName()}.example/` }),
  edit,
  deletion,
  emergencyStop,
  dataImport,
  inspection,
];
