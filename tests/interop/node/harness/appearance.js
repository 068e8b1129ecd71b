// Checks that a page is accessible in both colour schemes and fits a narrow screen.
import assert from "node:assert/strict";
import { join } from "node:path";
import axe from "axe-core";

const SCREENS = { desktop: { width: 1280, height: 800 }, phone: { width: 320, height: 640 } };

/** With SCREENSHOTS set, it also saves pictures under `name`. */
export async function assertAccessibleAndResponsive(page, name) {
  await page.mouse.move(0, 0);
  await page.evaluate(axe.source);
  for (const [colorScheme, width] of [["light", 320], ["dark", 1280]]) {
    await page.emulateMedia({ colorScheme });
    if (process.env.SCREENSHOTS) await saveScreenshot(page, name, colorScheme);
    await page.setViewportSize({ width, height: 800 });
    assert.equal(await page.locator("html").evaluate((html) => html.scrollWidth), width, `${name} overflows`);
    await assertAccessible(page, `${name}, ${colorScheme}`);
  }
}

async function assertAccessible(page, what) {
  // The rule of WCAG 2.2 on the size of targets is off by default.
  const results = await page.evaluate(() => globalThis.axe.run({ rules: { "target-size": { enabled: true } } }));
  const faults = results.violations.flatMap((rule) =>
    rule.nodes.map((node) => `${what}, ${rule.id}, ${node.html}: ${node.failureSummary}`),
  );
  assert.deepEqual(faults, []);
  assert.ok(results.passes.some((rule) => rule.id === "color-contrast"), "axe measured no contrast");
}

async function saveScreenshot(page, name, colorScheme) {
  for (const [screen, size] of Object.entries(SCREENS)) {
    await page.setViewportSize(size);
    const path = join(process.env.SCREENSHOTS, `${name}-${screen}-${colorScheme}.png`);
    await page.screenshot({ path, fullPage: true, caret: "initial" });
  }
}
