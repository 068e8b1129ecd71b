// openid-client is a device that polls, while its user answers in a browser.
import assert from "node:assert/strict";
import { after, describe, test } from "node:test";
import * as oidc from "openid-client";
import { enterCode, heading, newPage, press, signIn } from "../harness/browser.js";
import { deploy } from "../harness/deployment.js";
import { discover } from "../harness/relying-party.js";

const { browser, grantry } = await deploy(after);
const client = await discover(grantry.url, "tv");

const WAYS = {
  "types the code": async (page, device) => {
    await page.goto(device.verification_uri);
    await enterCode(page, device.user_code.toLowerCase().replace("-", ""));
  },
  "scans the complete URI": (page, device) => page.goto(device.verification_uri_complete),
};

/** Runs the device flow. Returns the device's tokens or error, and the last heading that the user sees. */
async function connect(t, arrive, button) {
  const device = await oidc.initiateDeviceAuthorization(client, { scope: "openid profile" });
  const polling = oidc.pollDeviceAuthorizationGrant(client, device, {}, { signal: t.signal }).then(
    (tokens) => ({ tokens }),
    (error) => ({ error }),
  );
  const page = await newPage(t, browser);
  await arrive(page, device);
  await signIn(page);
  assert.ok(await page.getByText(device.user_code).isVisible(), "the user cannot compare the code");
  await press(page, button);
  return { shown: await heading(page), ...(await polling) };
}

// The tests run concurrently, since each waits five seconds for its first poll.
describe("a device", { concurrency: true }, () => {
  for (const [way, arrive] of Object.entries(WAYS)) {
    test(`gets tokens when the user ${way}`, async (t) => {
      const { shown, tokens, error } = await connect(t, arrive, "Allow");
      assert.ifError(error);
      assert.equal(shown, "Your device is connected");
      assert.equal(tokens.claims().name, "Alice Example");
      const fresh = await oidc.refreshTokenGrant(client, tokens.refresh_token);
      assert.equal((await oidc.fetchUserInfo(client, fresh.access_token, "alice")).name, "Alice Example");
    });
  }

  test("gets an error when the user denies", async (t) => {
    const { shown, error } = await connect(t, WAYS["types the code"], "Deny");
    assert.equal(shown, "The device was not connected");
    assert.equal(error.error, "access_denied");
  });
});
