// Tests the console's forms for clients, scopes, whitelists and blacklists in Chromium.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { act, click, confirm, deployConsole, enter, go, textOf } from "../harness/console.js";
import { apiOf, choice, errorBeside, group, input, open, planOfSave, unfold } from "../harness/editor.js";

const { browser, grantry, post, isActive } = await deployConsole(after);

/** Signs the admin in. `make` creates an object, and returns its paths in the console and in the API. */
async function admin(t, path = "") {
  const { page, consoleErrors } = await enter(t, browser, `${grantry.url}/admin${path}`, "alice");
  const api = apiOf(page, grantry.url);
  const make = async (section, config) => {
    const { object } = await api("POST", `/api/config/${section}`, config);
    const stored = async () => (await api("GET", `/api/config/${section}/${object.id}`)).config;
    return { view: `${grantry.url}/admin/${section}/${object.id}`, edit: `${grantry.url}/admin/${section}/${object.id}/edit`, stored };
  };
  const find = async (section, name) => (await api("GET", `/api/config/${section}?name=${encodeURIComponent(name)}`)).items[0];
  return { page, consoleErrors, api, make, find };
}

const service = (id, more) => ({ client_id: id, secret: `${id}-secret`, grant_types: ["client_credentials"], ...more });
const grant = (id, secret = `${id}-secret`) => post("/token", { grant_type: "client_credentials", client_id: id, client_secret: secret });

test("every key of the config has a field, with the schema's description", async (t) => {
  const { page, consoleErrors, api } = await admin(t);
  const schemas = await api("GET", "/api/config/schemas");
  for (const section of ["clients", "scopes", "whitelists", "blacklists"]) {
    await open(page, `${grantry.url}/admin/${section}/new`);
    await assertAccessibleAndResponsive(page, `admin-${section}-new`);
    await unfold(page);
    const text = (await textOf(page)).replaceAll(/\s+/g, " ");
    // One field, `secrets`, stands for both keys.
    for (const [key, { description }] of Object.entries(schemas[section].properties).filter(([name]) => name !== "secret")) {
      assert.ok(await input(page, key).or(group(page, key)).count(), `${key} has no field`);
      if (key !== "secrets") assert.ok(text.includes(description.replaceAll("`", "").replaceAll(/\s+/g, " ")), `${key} has no help`);
    }
    if (section === "clients") await assertAccessibleAndResponsive(page, "admin-clients-new-unfolded");
  }
  assert.deepEqual(consoleErrors, []);
});

test("a key that is new in the schema gets a field, and the server's refusal of it is shown there", async (t) => {
  const { page } = await admin(t);
  await page.route("**/api/config/schemas", async (route) => {
    const schemas = await (await route.fetch()).json();
    schemas.clients.properties.colour = { description: "The client's colour.", type: ["string", "null"], enum: ["red", "green", null] };
    await route.fulfill({ json: schemas });
  });
  await open(page, `${grantry.url}/admin/clients/new`);
  await unfold(page);
  await input(page, "client_id").fill("coloured");
  await input(page, "colour").selectOption("green");
  await click(page, "Save");
  assert.match(await errorBeside(input(page, "colour")), /^Unknown key "colour"/);
});

test("roles and token lifetimes are stored under their names in the config", async (t) => {
  const { page, make } = await admin(t);
  const client = await make("clients", service("limited"));
  await open(page, client.edit);
  await unfold(page);
  await page.getByLabel("Set roles").check();
  await input(page, "Value of roles").fill("finance\nPayroll Admins");
  await input(page, "refresh_lifetime").fill("2s");
  await input(page, "access_lifetime").fill("90");
  await click(page, "Save");
  await act(page, "Save", page.getByRole("dialog"));
  const { roles, tokens } = await client.stored();
  assert.deepEqual({ roles, tokens }, { roles: ["Payroll Admins", "finance"], tokens: { access_lifetime: "90s", refresh_lifetime: "2s" } });
  assert.equal((await (await grant("limited")).json()).expires_in, 90);
  assert.match(await textOf(page), /roles\s+Payroll Admins.*tokens.refresh_lifetime\s+2s/s);
});

test("a refused form keeps what was typed, and shows a plain error beside its field", async (t) => {
  const { page, find } = await admin(t, "/clients/new");
  await click(page, "Save");
  assert.match(await errorBeside(input(page, "client_id")), /client_id is missing/);

  await unfold(page);
  await input(page, "client_id").fill("billing");
  await input(page, "redirect_uris").fill("https://x.bad.example/cb");
  await input(page, "claims").fill("{team: billing}");
  await input(page, "default_max_age").fill("an hour");
  await input(page, "id_lifetime").fill("soon");
  await click(group(page, "grant_attributes"), "Add an item");
  await input(group(page, "grant_attributes"), "name").fill("device");
  const mistakes = [
    [input(page, "claims"), /^This is not valid JSON\. Put names and text in double quotes/, '{"team": "billing"}'],
    [input(page, "default_max_age"), /whole number/, "3600"],
    [input(group(page, "grant_attributes"), "value"), /value is missing/, "laptop"],
    [input(page, "id_lifetime"), /soon/, "5m"],
    [input(page, "redirect_uris"), /is blacklisted by the entry .* \(grantry.yaml:\d+\)/, "https://x.example/cb"],
    [input(page, "client_id"), /declared in grantry.yaml:16/, "typed"],
  ];
  for (const [control, error, corrected] of mistakes) {
    await page.locator("details").evaluateAll((all) => all.forEach((details) => (details.open = false)));
    await click(page, "Save");
    await page.locator(".error:not(:empty)").waitFor();
    assert.match(await page.locator(".error:not(:empty)").innerText(), error);
    assert.match(await errorBeside(control), error);
    assert.ok(await control.evaluate((element) => element === element.ownerDocument.activeElement));
    if (corrected.startsWith("https")) await assertAccessibleAndResponsive(page, "admin-client-refused");
    await control.fill(corrected);
  }
  await click(page, "Save");
  await go(page, "Go to the client");
  const { config } = await find("clients", "typed");
  assert.deepEqual([config.claims, config.default_max_age, config.tokens], [{ team: "billing" }, 3600, { id_lifetime: "5m" }]);
  assert.equal(config.grant_attributes[0].value, "laptop");
});

test("input that would be dropped or altered is refused", async (t) => {
  const { page, find } = await admin(t, "/scopes/new");
  await input(page, "name").fill("translated");
  await click(page, "Add a language");
  await input(page, "Text").fill("Lezen");
  await click(page, "Save");
  assert.match(await errorBeside(input(page, "description")), /a language and a text/);

  await open(page, `${grantry.url}/admin/clients/new`);
  await unfold(page);
  await input(page, "client_id").fill("repeated");
  await input(page, "metadata").fill('{"team": "a", "team": "b"}');
  await click(page, "Save");
  assert.match(await errorBeside(input(page, "metadata")), /given twice/);
  await input(page, "metadata").fill('{"constructor": "a\\": ", "inner": {"constructor": 1}}');
  await click(page, "Save");
  await go(page, "Go to the client");
  assert.deepEqual((await find("clients", "repeated")).config.metadata, { constructor: 'a": ', inner: { constructor: 1 } });
});

test("an edit in an older tab changes only its own keys, and a conflict is shown", async (t) => {
  const { page, make } = await admin(t);
  const [first, second, third] = ["a", "b", "c"].map((host) => `https://${host}.example/cb`);
  const client = await make("clients", service("shared", { redirect_uris: [first, second] }));
  const [renaming, adding] = [await page.context().newPage(), await page.context().newPage()];
  for (const tab of [page, renaming, adding]) await open(tab, client.edit);

  await input(page, "redirect_uris").fill(first);
  await click(page, "Save");
  await act(page, "Save", page.getByRole("dialog"));
  await input(renaming, "client_name").fill("Renamed");
  await act(renaming, "Save");
  assert.deepEqual([(await client.stored()).client_name, (await client.stored()).redirect_uris], ["Renamed", [first]]);

  await input(adding, "redirect_uris").fill([first, second, third].join("\n"));
  await click(adding, "Save");
  assert.match(await errorBeside(input(adding, "redirect_uris")), /Nothing was saved, because somebody changed this to \["https:\/\/a.example\/cb"\]/);
  assert.deepEqual((await client.stored()).redirect_uris, [first]);
  await input(adding, "redirect_uris").fill([first, third].join("\n"));
  await act(adding, "Save");
  assert.deepEqual([(await client.stored()).client_name, (await client.stored()).redirect_uris], ["Renamed", [first, third]]);

  const scope = await make("scopes", { name: "guarded" });
  for (const tab of [page, renaming]) await open(tab, scope.edit);
  await page.getByLabel("Set roles").check();
  await input(page, "Value of roles").fill("hr");
  await click(page, "Save");
  await act(page, "Save", page.getByRole("dialog"));
  await input(renaming, "description").fill("Guarded things");
  await act(renaming, "Save");
  assert.deepEqual(await scope.stored(), { name: "guarded", description: "Guarded things", roles: ["hr"] });
});

test("a change that cuts anybody off shows its plan first", async (t) => {
  const { page, make, consoleErrors } = await admin(t);
  const scope = await make("scopes", { name: "orders", audience: "https://orders.example" });
  const keys = { scopes: ["orders"], tokens: { format: "opaque" }, grant_types: ["client_credentials", "authorization_code"], redirect_uris: ["https://shop.example/cb"] };
  const client = await make("clients", service("shop", keys));
  const { access_token: token } = await (await grant("shop")).json();
  const cancel = () => click(page.getByRole("dialog"), "Cancel");

  await open(page, scope.edit);
  await input(page, "name").fill("sales");
  assert.match(await planOfSave(page), /update scope sales.*Takes scopes from 1 stored token.*update client shop.*scopes: orders sales/s);
  await assertAccessibleAndResponsive(page, "admin-plan-scope");
  await cancel();
  assert.equal(await input(page, "name").inputValue(), "sales");

  await open(page, client.edit);
  await input(page, "token_endpoint_auth_method").selectOption("none");
  await choice(page, "grant_types", "client_credentials").uncheck();
  assert.match(await planOfSave(page), /update client shop.*Cuts off 1 stored token.*A secret that it loses was last used just now/s);
  await assertAccessibleAndResponsive(page, "admin-plan-client");
  await cancel();

  await open(page, `${grantry.url}/admin/blacklists/new`);
  await input(page, "uri").fill("https://shop.example/");
  assert.match(await planOfSave(page), /disable client shop.*blacklisted.*Cuts off 1 stored token/s);
  assert.equal(await isActive(token), true);
  await act(page, "Save", page.getByRole("dialog"));
  assert.equal(await isActive(token), false);

  assert.match(await confirm(page, "Delete"), /enable client shop.*Brings back 1 stored token/s);
  assert.equal(await isActive(token), true);
  assert.deepEqual(consoleErrors, []);
});

test("scopes are chosen from the declared ones, and any other is marked", async (t) => {
  const { page, api, make } = await admin(t);
  await make("scopes", { name: "pay", structured: {} });
  const { id } = await api("POST", "/api/clients", { clientId: "older", generateSecret: true, grantTypes: ["client_credentials"], scope: ["invoices,"] });
  await open(page, `${grantry.url}/admin/clients/${id}/edit`);
  assert.match(await group(page, "scopes").innerText(), /invoices, not declared/);

  await input(group(page, "scopes"), "Scopes with a value").fill("invoices:read, invoice:write");
  await click(page, "Save");
  assert.match(await errorBeside(group(page, "scopes")), /Unknown scope "invoice:write"/);
  await input(group(page, "scopes"), "Scopes with a value").fill("pay:100");
  await choice(page, "scopes", "invoices").check();
  await act(page, "Save");
  assert.match(await textOf(page), /Unknown scope "invoices,".*scopes\s+invoices\s+invoices,\s+pay:100/s);
});

test("a new client starts with the default scopes, and a long list of scopes has a filter", async (t) => {
  const { page, make, find } = await admin(t);
  await make("scopes", { name: "usual", default: true });
  for (let number = 0; number < 10; number++) await make("scopes", { name: `many-${number}` });
  await open(page, `${grantry.url}/admin/clients/new`);
  assert.equal(await choice(page, "scopes", "usual").isChecked(), true);
  await input(page, "client_id").fill("defaults");
  await page.getByLabel("Filter scopes").fill("MANY-3");
  await page.keyboard.press("Enter");
  assert.equal(await group(page, "scopes").getByRole("checkbox").count(), 1);
  await choice(page, "scopes", "many-3").check();
  await click(page, "Save");
  await page.getByText("has the authorization_code grant and no redirect URI").waitFor();
  assert.deepEqual((await find("clients", "defaults")).config.scopes, ["many-3", "usual"]);
});

test("saving keeps exactly what was not edited", async (t) => {
  const { page, api, make } = await admin(t);
  const body = '{"client_id": "exact", "secret": "exact-secret", "client_name": " Two\\nlines ", "description": "One\\r\\n\\ntwo\\n", "roles": [], "default_scopes": [], "metadata": {"big": 9007199254740993, "float": 1.0}}';
  const { object } = await api("POST", "/api/config/clients", Buffer.from(body));
  const storedText = async () => (await page.request.get(`${grantry.url}/api/config/clients/${object.id}`)).text();
  const before = await storedText();
  await open(page, `${grantry.url}/admin/clients/${object.id}/edit`);
  await act(page, "Save");
  await page.getByText("Nothing was changed.").waitFor();
  assert.equal(await storedText(), before);

  await go(page, "Edit");
  const metadata = input(page, "metadata");
  await metadata.fill((await metadata.inputValue()).replace("{", '{"more": 18014398509481985,'));
  await act(page, "Save");
  const configIn = (text) => text.slice(text.indexOf('"config"'));
  assert.equal(configIn(await storedText()), configIn(before).replace('"float":1.0', '"float":1.0,"more":18014398509481985'));

  for (const config of [{ name: "closed", roles: [], structured: {} }, { name: "bilingual", description: { nl: "Lezen" }, claims: ["cost centre"] }]) {
    const scope = await make("scopes", config);
    await open(page, scope.edit);
    await unfold(page);
    await input(page, "icon").fill("lock");
    await act(page, "Save");
    assert.deepEqual(await scope.stored(), { ...config, icon: "lock" });
  }
});

test("a second click on Save over a slow line makes no second client", async (t) => {
  const { page, api } = await admin(t, "/clients/new");
  const writes = [];
  const { promise: released, resolve: release } = Promise.withResolvers();
  await page.route(/api\/config\/clients\?dry_run=false/, (route) => {
    writes.push(route.request().url());
    return route.continue();
  });
  // The next page is held back, so the form is still there after the server has answered.
  await page.route(/admin\/clients\/\d+$/, (route) => released.then(() => route.continue()));
  await input(page, "client_id").fill("once");
  await input(page, "token_endpoint_auth_method").selectOption("none");
  await page.getByRole("button", { name: "Save" }).scrollIntoViewIfNeeded();
  const box = await page.getByRole("button", { name: "Save" }).boundingBox();
  const clickSave = () => page.mouse.click(box.x + 5, box.y + 5);
  await Promise.all([page.waitForRequest(/admin\/clients\/\d+$/), clickSave(), clickSave()]);
  await clickSave();
  release();
  await page.getByText("The client once is saved.").waitFor();
  assert.equal(writes.length, 1);
  assert.equal((await api("GET", "/api/config/clients?q=once")).total, 1);
});

test("a secret is rotated with an overlap", async (t) => {
  const { page, make, api } = await admin(t);
  const client = await make("clients", service("rotating"));
  await open(page, client.edit);
  await click(page, "Add a secret");
  await assertAccessibleAndResponsive(page, "admin-client-edit");
  await click(page, "Save");
  await click(page, "Copy");
  const secret = await page.evaluate(() => navigator.clipboard.readText());
  assert.deepEqual([(await grant("rotating")).status, (await grant("rotating", secret)).status], [200, 200]);

  await go(page, "Go to the client");
  const timesShown = async () => (await api("GET", "/api/audit?q=secret.show")).length;
  const before = await timesShown();
  await click(page, "Show the newest secret");
  await page.getByText(secret).waitFor();
  assert.equal(await timesShown(), before + 1);

  await go(page, "Edit");
  await click(group(page, "secrets"), "Remove");
  assert.match(await planOfSave(page), /A secret that it loses was last used just now/);
  await act(page, "Save", page.getByRole("dialog"));
  assert.deepEqual([(await grant("rotating")).status, (await grant("rotating", secret)).status], [401, 200]);
});

test("an object of a file has no form, and a deletion names what it deletes", async (t) => {
  const { page, find, make } = await admin(t);
  await open(page, `${grantry.url}/admin/clients/${(await find("clients", "billing")).id}/edit`);
  assert.match(await textOf(page), /declared in grantry.yaml:16; change it there/);
  assert.equal(await page.locator("form").count(), 0);

  const entry = await make("whitelists", { client_id: "planner", allowed_scopes: ["openid"] });
  await open(page, entry.view);
  await assertAccessibleAndResponsive(page, "admin-whitelist-entry");
  assert.match(await confirm(page, "Delete"), /Delete the whitelist entry planner\?.*The client stays/s);
  await page.getByText("The whitelist entry planner is deleted.").waitFor();
});
