// Makes each kind of object in the console, and moves it into the config files with "Copy as YAML".
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { cp, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { after, test } from "node:test";
import { promisify } from "node:util";
import { PASSWORD } from "../harness/browser.js";
import { click, deployConsole, enter, filled, go } from "../harness/console.js";
import { choice, group, input, open, unfold } from "../harness/editor.js";

const { browser, grantry, secret } = await deployConsole(after);

/** Fills in a form, and saves it. Each value goes to the input of its key; a function does the filling itself. */
async function save(page, values) {
  await unfold(page);
  for (const [key, value] of Object.entries(values)) {
    if (typeof value === "function") await value(page);
    else if (value === true) await input(page, key).check();
    else if (Array.isArray(value)) for (const name of value) await choice(page, key, name).check();
    else if (await input(page, key).evaluate((control) => control.type === "select-one")) await input(page, key).selectOption(value);
    else await input(page, key).fill(value);
  }
  await click(page, "Save");
  const [saved, credentials, error] = [page.getByText("Copy as YAML"), page.getByText("Go to the client"), page.locator(".error:not(:empty), form .notice")];
  await saved.or(credentials).or(error).waitFor();
  assert.deepEqual(await error.allInnerTexts(), []);
  if (await credentials.count()) await go(page, "Go to the client");
  await filled(page);
}

async function make(page, section, values) {
  await open(page, `${grantry.url}/admin/${section}/new`);
  await save(page, values);
}

async function grantryCommand(...commandArguments) {
  const options = { cwd: grantry.folder, env: { PASSWORD, CLIENT_SECRET: secret } };
  const { stdout } = await promisify(execFile)(process.env.GRANTRY_BINARY, commandArguments, options);
  return JSON.parse(stdout);
}

let fileCount = 0;

/** Adds the YAML of the page to the config. Returns each change of the plan for that, with the keys that it changes. */
async function adopt(page) {
  await click(page, "Copy as YAML");
  const yaml = await page.evaluate(() => navigator.clipboard.readText());
  const file = `adopted-${++fileCount}.yaml`;
  await cp(join(grantry.folder, "config"), join(grantry.folder, "next"), { recursive: true });
  await writeFile(join(grantry.folder, "next", file), yaml);
  const plan = await grantryCommand("plan", "--config", "next", "--format", "json");

  await writeFile(join(grantry.folder, "config", file), yaml);
  while (!(await page.getByText(`Declared in ${file}`).count())) await open(page, page.url());
  return plan.changes.map(({ action, kind, name, fields }) => [action, kind, name, ...fields.map(({ field }) => field)].join(" ")).sort();
}

const setList = (key, lines) => async (page) => {
  await page.getByLabel(`Set ${key}`).check();
  await input(page, `Value of ${key}`).fill(lines);
};

const addRow = (key, label, values) => async (page) => {
  await click(group(page, key), label);
  for (const [name, value] of Object.entries(values)) await group(page, key).getByLabel(name, { exact: true }).last().fill(value);
};

test("a scope with every key", async (t) => {
  const { page } = await enter(t, browser, `${grantry.url}/admin/scopes/new`, "alice");
  await save(page, {
    name: "payment",
    description: "Make a payment:\nonce",
    translation: async () => {
      await click(page, "Add a language");
      await input(page, "Language").fill("nl");
      await input(page, "Text").fill("Betalen");
    },
    audience: "https://pay.example",
    claims: "cost centre",
    roles: setList("roles", "finance"),
    teams: setList("teams", ""),
    default: true,
    dynamic_registration: true,
    icon: "lock",
    usage_limit: "3",
    structured: () => page.getByLabel("Set structured").check(),
  });
  assert.deepEqual(await adopt(page), ["adopt scope payment"]);
});

test("a client with most keys, and the scope that the console made for it", async (t) => {
  const { page } = await enter(t, browser, `${grantry.url}/admin/scopes/new`, "alice");
  await save(page, { name: "payroll", audience: "https://hr.example", roles: setList("roles", "hr") });
  await make(page, "clients", {
    client_id: "00123",
    client_name: "no",
    description: "Two\nlines",
    grant_types: ["refresh_token", "urn:grantry:grant-type:tenant"],
    token_endpoint_auth_method: "client_secret_jwt",
    secrets: addRow("secrets", "Add a secret", { Expires: "2099-01-01" }),
    api_key: addRow("api_key", "Add an API key", {}),
    redirect_uris: "https://a.example/cb\nhttp://127.0.0.1/cb",
    scopes: ["openid", "payroll", "invoices"],
    roles: setList("roles", ""),
    identity_providers: async () => {
      await page.getByLabel("Set identity_providers").check();
      await choice(page, "identity_providers", "local").check();
    },
    response_types: "code",
    default_max_age: "0",
    audience: "https://api.example.com",
    claims: '{"level": 2.0, "id": 9007199254740993, "code": "007", "t": {"template": "${x}"}}',
    metadata: '{"owners": ["a", null], "on": true}',
    format: "opaque",
    algorithm: "ES384",
    access_lifetime: "90s",
    grant_attributes: addRow("grant_attributes", "Add an item", { name: "device", value: "1.10" }),
    allow_introspection: async () => {
      await input(page, "allow_introspection").selectOption("A list");
      await input(page, "Value of allow_introspection").fill("https://api.example.com");
    },
    rate_limit: "100/s",
    jwks_uri: "https://a.example/jwks",
    id_token_encrypted_response_alg: "RSA-OAEP-256",
    require_pushed_authorization_requests: true,
    contacts: "ops@example.com",
    software_version: "1.10",
    legacy: ["secret_sent_twice"],
    app: async () => {
      await page.getByLabel("Set app").check();
      await input(page, "version").fill("2.0");
    },
  });
  assert.deepEqual(await adopt(page), ["adopt client 00123", "adopt scope payroll"]);
});

test("a whitelist entry, with its public client and that client's scope", async (t) => {
  const { page } = await enter(t, browser, `${grantry.url}/admin/scopes/new`, "alice");
  await save(page, { name: "portal:read", roles: setList("roles", "staff") });
  await make(page, "clients", { client_id: "portal", token_endpoint_auth_method: "none", redirect_uris: "https://portal.example/cb", scopes: ["portal:read"] });
  await make(page, "whitelists", { client_id: "portal", allowed_scopes: ["portal:read"] });
  assert.deepEqual(await adopt(page), ["adopt client portal", "adopt scope portal:read", "adopt whitelist portal"]);
});

test("a whitelist entry for a client of the files, a blacklist entry, and an edited built-in scope", async (t) => {
  const { page } = await enter(t, browser, `${grantry.url}/admin/whitelists/new`, "alice");
  await save(page, { client_id: "planner", allowed_scopes: ["openid"] });
  assert.deepEqual(await adopt(page), ["adopt whitelist planner"]);

  await make(page, "blacklists", { uri: "https://*.worse.example/" });
  assert.deepEqual(await adopt(page), ["adopt blacklist https://*.worse.example/"]);

  await open(page, `${grantry.url}/admin/scopes/one?name=phone`);
  await go(page, "Edit");
  await save(page, { description: "See your mobile number" });
  assert.deepEqual(await adopt(page), []);
});
