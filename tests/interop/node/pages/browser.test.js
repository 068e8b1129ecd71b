// Tests sign-in, consent and sign-out in Chromium.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { PASSWORD, follow, heading, navigate, newPage, press, signIn, watch } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { signInUpstream } from "../harness/upstream.js";

const { application, browser, grantry, request, upstream } = await deploy(after);

/** Opens `url` by a link on the client's site, since a typed address would send even `SameSite=Strict` cookies. */
async function arrive(page, url) {
  await page.goto(`${application.url}/?${new URLSearchParams({ next: url })}`);
  await follow(page, "Continue");
}

/** Starts an authorization request. `prompt=consent` makes it ignore the approvals of earlier tests. */
async function begin(page, clientId, parameters = { prompt: "consent" }) {
  const { url, redeem } = await request(clientId, parameters);
  await arrive(page, url);
  return () => redeem(page.url());
}

const focused = (page) => page.locator(":focus").ariaSnapshot();

async function tabTo(page, control) {
  for (let presses = 0; presses < 10; presses++) {
    await page.keyboard.press("Tab");
    if (control.test(await focused(page))) return;
  }
  assert.fail(`Tab does not reach ${control}`);
}

for (const javaScriptEnabled of [true, false]) {
  test(`login, consent and logout by keyboard, with JavaScript ${javaScriptEnabled ? "on" : "off"}`, async (t) => {
    const page = await newPage(t, browser, { javaScriptEnabled });
    const seen = watch(page);
    const enter = () => navigate(page, () => page.keyboard.press("Enter"));
    const redeem = await begin(page, "portal");

    assert.match(await focused(page), /textbox "Username"/);
    await page.keyboard.type("alice");
    await page.keyboard.press("Tab");
    await page.keyboard.type("wrong");
    await enter();
    assert.match(await page.getByRole("alert").textContent(), /not right/);
    assert.equal(await page.getByLabel("Username").inputValue(), "alice");
    assert.match(await focused(page), /textbox "Password"/);
    // Chromium logs the status of the refusal itself.
    seen.consoleErrors = seen.consoleErrors.filter((text) => !text.includes("responded with a status of 4"));
    await page.keyboard.type(PASSWORD);
    await enter();

    assert.equal(await heading(page), "Allow Customer portal to use your account?");
    await tabTo(page, /checkbox ".*email/);
    await page.keyboard.press("Space");
    // A remembered choice would leave the scope unticked for the next test.
    await tabTo(page, /checkbox "Remember my choice"/);
    await page.keyboard.press("Space");
    await tabTo(page, /button "Allow"/);
    await enter();

    assert.equal(await heading(page), "Application");
    const tokens = await redeem();
    assert.deepEqual(tokens.scope.split(" ").sort(), ["openid", "profile"]);
    assert.equal(tokens.claims().name, "Alice Example");
    assert.equal(tokens.claims().email, undefined);

    const goodbye = `${application.url}/goodbye`;
    await arrive(page, `${grantry.url}/logout?client_id=portal&post_logout_redirect_uri=${goodbye}`);
    assert.equal(await heading(page), "Sign out?");
    await tabTo(page, /button "Sign out"/);
    await enter();
    assert.equal(page.url(), goodbye);
    await begin(page, "portal");
    assert.equal(await heading(page), "Sign in");

    assert.deepEqual(seen, { consoleErrors: [], origins: new Set([application.url, grantry.url]) });
  });
}

test("a remembered choice is not asked for again", async (t) => {
  const page = await newPage(t, browser);
  const parameters = { scope: "openid invoices:1" };
  await begin(page, "portal", parameters);
  await signIn(page);
  await press(page, "Allow");

  const redeem = await begin(page, "portal", parameters);
  assert.match((await redeem()).scope, /invoices:1/);
});

test("a refusal goes back to the client", async (t) => {
  const page = await newPage(t, browser);
  const redeem = await begin(page, "portal");
  await signIn(page);
  await press(page, "Deny");
  await assert.rejects(redeem(), { error: "access_denied" });
});

const WAYS = {
  "a password": { sub: "alice", start: () => {}, finish: signIn },
  "a provider": {
    sub: "corp:pat",
    start: (page) => follow(page, "Example Corp"),
    finish: (page) => signInUpstream(page, "pat"),
  },
};

for (const [way, { sub, start, finish }] of Object.entries(WAYS)) {
  for (const order of [[0, 1], [1, 0]]) {
    test(`two tabs that open without a cookie finish with ${way} in the order ${order}`, async (t) => {
      const first = await newPage(t, browser);
      const tabs = [first, await first.context().newPage()];
      const seen = watch(first);
      // At the same time, as when a browser restores its tabs.
      const redeems = await Promise.all(tabs.map((tab) => begin(tab, "wiki")));
      await Promise.all(tabs.map((tab) => start(tab)));

      for (const index of order) {
        await finish(tabs[index]);
        assert.equal(await heading(tabs[index]), "Allow Team wiki to use your account?");
      }
      for (const index of order) {
        await press(tabs[index], "Allow");
        assert.equal((await redeems[index]()).claims().sub, sub);
      }
      assert.deepEqual(seen.consoleErrors, []);
      assert.equal(seen.origins.has(upstream.url), sub !== "alice");
    });
  }
}
