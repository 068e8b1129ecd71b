// Tests how the admin console shows held-back teams, in Chromium.
import assert from "node:assert/strict";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD, launchBrowser } from "../harness/browser.js";
import { enter, filled, textOf } from "../harness/console.js";
import { startGrantry } from "../harness/grantry.js";

const MARKUP = `<img src=x>${"long".repeat(15)}`;

test("the overview names each held-back team with its errors, and tells that apart from refused files", async (t) => {
  const grantry = await startGrantry({ config: new URL("../fixtures/console-config-teams", import.meta.url), env: { PASSWORD } });
  const browser = await launchBrowser();
  const { page, consoleErrors } = await enter(t, browser, `${grantry.url}/admin`, "alice");
  t.after(() => Promise.all([browser.close(), grantry.stop()]));
  const config = join(grantry.folder, "config");
  const write = async (name, text) => {
    await mkdir(dirname(join(config, name)), { recursive: true });
    await writeFile(join(config, name), text);
  };
  const overviewWith = async (pattern) => {
    while (!pattern.test(await textOf(page))) {
      await setTimeout(100, null, { signal: t.signal });
      await page.reload();
      await filled(page);
    }
    return textOf(page);
  };

  const typos = Array.from({ length: 7 }, (_, number) => `  - {client_id: shop-${number}, scpoes: []}\n`);
  await write("teams/shop/clients.yaml", `clients:\n${typos.join("")}`);
  await write(`teams/${MARKUP}/clients.yaml`, 'clients: [{client_id: odd, "<img src=y>": 1}]');
  const heldBack = await overviewWith(/2 teams are held back.*has 1 error.*has 7 errors/s);
  assert.match(heldBack, /^Overview\s+2 teams held back/);
  assert.match(heldBack, /does not hold up the platform or other teams/);
  assert.match(heldBack, /teams\/shop has 7 errors.*clients.yaml:2:.*did you mean.*These are the first 5/s);
  assert.ok(heldBack.includes(`teams/${MARKUP} has 1 error`));
  assert.doesNotMatch(heldBack, /The config is not applied|files are refused/);
  assert.equal(await page.locator("main img").count(), 0);
  await assertAccessibleAndResponsive(page, "admin-overview-held-back");

  await write("typo.yaml", "scopes: [");
  const refused = await overviewWith(/The config is not applied/);
  assert.match(refused, /^Overview\s+config error.*typo.yaml.*2 teams are held back.*last files that were accepted/s);

  await rm(join(config, "teams"), { recursive: true });
  await rm(join(config, "typo.yaml"));
  assert.doesNotMatch(await overviewWith(/config ok/), /held back/);
  assert.deepEqual(consoleErrors, []);
});
