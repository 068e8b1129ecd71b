// Tests how the admin console shows a Git repository that cannot be fetched, in Chromium.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { cp, mkdtemp, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { setTimeout } from "node:timers/promises";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { PASSWORD, launchBrowser } from "../harness/browser.js";
import { enter, filled, textOf } from "../harness/console.js";
import { startGrantry } from "../harness/grantry.js";

test("the overview says why new commits do not arrive, until the remote is back", async (t) => {
  const config = new URL("../fixtures/console-config-teams", import.meta.url);
  const folder = await mkdtemp(join(tmpdir(), "grantry-interop-"));
  const [remote, moved] = [join(folder, "remote"), join(folder, "moved")];
  const { PATH } = process.env;
  await cp(config, join(remote, "config"), { recursive: true });
  const commit = "git init -q -b main && git add -A && git -c user.name=Alice -c user.email=alice@example.com commit -qm first";
  execFileSync("sh", ["-c", commit], { cwd: remote, env: { PATH } });

  const grantry = await startGrantry({ config, env: { PASSWORD, PATH, GRANTRY_GIT_URL: remote, GRANTRY_GIT_INTERVAL: "1s" } });
  const browser = await launchBrowser();
  const { page, consoleErrors } = await enter(t, browser, `${grantry.url}/admin`, "alice");
  t.after(() => Promise.all([browser.close(), grantry.stop(), rm(folder, { recursive: true })]));
  const isWarningShown = async () => (await textOf(page)).includes("New commits do not arrive");
  const reloadUntilWarning = async (expected) => {
    while ((await isWarningShown()) !== expected) {
      await setTimeout(100, null, { signal: t.signal });
      await page.reload();
      await filled(page);
    }
  };
  assert.equal(await isWarningShown(), false);

  await rename(remote, moved);
  await reloadUntilWarning(true);
  assert.match(await textOf(page), /The last good commit is served.*does not appear to be a git repository/s);
  await assertAccessibleAndResponsive(page, "admin-overview-git");

  await rename(moved, remote);
  await reloadUntilWarning(false);
  assert.deepEqual(consoleErrors, []);
});
