// Tests the grants on the account page: what tells them apart, their attributes, and that the page stays put.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { confirmInPlace, deployAccount, toastSays } from "../harness/account.js";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { launchBrowser } from "../harness/browser.js";
import { click, textOf } from "../harness/console.js";

const browser = await launchBrowser();
after(() => browser.close());

const FIREFOX = "Mozilla/5.0 (Windows NT 10.0; rv:140.0) Gecko/20100101 Firefox/140.0";

/** Opens every folded section. */
const unfold = (page) => page.locator("details").evaluateAll((all) => all.forEach((section) => (section.open = true)));

/** Signs bob in with one grant of the planner, and unfolds its form. */
async function withOneGrant(t) {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("bob");
  const tokens = await server.allow(page, "planner", "openid");
  await server.visit(page);
  await unfold(page);
  return { server, page, tokens };
}

/** Presses Save, and returns the attributes that the page sent. */
async function save(page) {
  const [request] = await Promise.all([page.waitForRequest((sent) => sent.method() === "PUT"), click(page, "Save")]);
  await toastSays(page, "Saved.");
  return request.postDataJSON().attributes;
}

test("a sensitive attribute is typed anew, and its mask is never sent", async (t) => {
  const { page } = await withOneGrant(t);
  const pin = page.getByLabel("pin", { exact: true });
  assert.equal(await pin.inputValue(), "");
  await pin.fill("*******5");
  await click(page, "Save");
  await page.getByText("This looks like the asterisks").waitFor();
  await pin.fill("4111********1111");
  assert.deepEqual(await save(page), [{ name: "pin", value: "4111********1111" }]);
});

test("saving from an older tab keeps what another tab changed", async (t) => {
  const { server, page: older } = await withOneGrant(t);
  const newer = await older.context().newPage();
  await server.visit(newer);
  await unfold(newer);
  await newer.getByLabel("device").fill("tablet");
  await save(newer);

  await older.getByLabel("place").fill("office");
  assert.deepEqual(await save(older), [{ name: "place", value: "office" }]);
  assert.match(await textOf(older), /device: tablet.*place: office/s);
});

test("each grant shows its date, its browser and its scopes", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("bob");
  await server.allow(page, "planner", "openid email");
  await server.allow(await server.signedIn("bob", { userAgent: FIREFOX }), "planner", "openid invoices");
  await server.visit(page);
  await unfold(page);

  const [newer, older] = await page.locator(".grant").allInnerTexts();
  assert.match(newer ?? "", /Granted on \w+ \d+, \d{4}, \d+:\d+:\d+.*Firefox on Windows.*invoices/s);
  assert.match(older, /Chrome on Linux.*email/s);
  assert.doesNotMatch(older, /invoices/);
  await assertAccessibleAndResponsive(page, "account-grants");
});

test("after an action the order, the open sections, the position, the focus and unsaved input stay", async (t) => {
  const server = await deployAccount(t, browser);
  const page = await server.signedIn("bob");
  for (const client of ["planner", "planner", "planner", "wiki"]) await server.allow(page, client, "openid");
  await server.visit(page);
  await unfold(page);
  await page.getByLabel("device").first().fill("not saved yet");
  const titles = () => page.locator("h2, h3").allInnerTexts();
  const before = await titles();

  const toggle = page.getByRole("button", { name: "Switch o" }).nth(2);
  await toggle.scrollIntoViewIfNeeded();
  const { y } = await toggle.boundingBox();
  await toggle.dblclick({ delay: 100 });
  await toastSays(page, "do not work");
  assert.equal(await page.locator("details:not([open])").count(), 0);
  assert.deepEqual(await titles(), before);
  assert.equal(Math.round((await toggle.boundingBox()).y), Math.round(y));
  assert.equal(await page.locator(":focus").innerText(), "Switch on");
  assert.equal(await page.getByLabel("device").first().inputValue(), "not saved yet");

  await confirmInPlace(page, "End", "The grant is ended.", page.locator(".grant").nth(2));
  assert.match(await page.locator(":focus").innerText(), /Grants \(2\)/);
  const [question] = await Promise.all([page.waitForEvent("dialog"), page.close({ runBeforeUnload: true })]);
  assert.equal(question.type(), "beforeunload");
  await question.accept();
});

test("an application that is switched off or suspended says so, and still shows its grants", async (t) => {
  const { server, page } = await withOneGrant(t);
  await click(page, "Switch off");
  await toastSays(page, "do not work");
  assert.match(await textOf(page), /You switched its grants off.*Grants \(1\) and tokens \(3\)/s);
  await click(page, "Switch on");
  await toastSays(page, "work again");

  const { request } = await server.signedIn("alice");
  const clients = await (await request.get(`${server.url}/api/clients`)).json();
  const { id } = clients.find((client) => client.clientId === "planner");
  await request.post(`${server.url}/api/clients/${id}/disable`, { headers: { "X-Requested-With": "test" } });
  await server.visit(page);
  await unfold(page);
  assert.match(await textOf(page), /It is suspended.*Grants \(1\) and tokens \(3\).*Granted on.*suspended/s);
  assert.deepEqual(await page.getByRole("button").allInnerTexts(), ["Withdraw"]);
  await assertAccessibleAndResponsive(page, "account-suspended");
});

test("a token is revoked and an approval forgotten, and what has already ended is told", async (t) => {
  const { server, page, tokens } = await withOneGrant(t);
  const older = await page.context().newPage();
  await server.visit(older);

  await confirmInPlace(page, "Revoke: Access token", "The token is revoked.");
  assert.equal(await server.isActive(tokens.access_token), false);
  await confirmInPlace(page, "Forget", "The approval is forgotten.");
  await confirmInPlace(page, "Withdraw", "has no access");
  await confirmInPlace(older, "Withdraw", "That had already ended.");
  assert.match(await textOf(older), /No application can use your account/);
});
