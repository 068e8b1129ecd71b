// Tests that the operator's colour and logo are visible in both colour schemes, and that long words fit the buttons.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { deployAccount } from "../harness/account.js";
import { assertAccessibleAndResponsive } from "../harness/appearance.js";
import { launchBrowser } from "../harness/browser.js";
import { assertWordsStayWhole } from "../harness/words.js";

const browser = await launchBrowser();
after(() => browser.close());

/** The colour of the fixture's logo. */
const NAVY = "rgb(20, 33, 61)";

/** WCAG's contrast ratio of two colours that are written as `rgb(…)`. */
function contrast(...colors) {
  const luminances = colors.map((color) => {
    const channels = color.match(/\d+/g).map((channel) => channel / 255);
    const [red, green, blue] = channels.map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  });
  return (Math.max(...luminances) + 0.05) / (Math.min(...luminances) + 0.05);
}

/** The colour behind an element's content. */
function backgroundOf(page, selector) {
  return page.locator(selector).evaluate((element) => {
    const colorOf = (each) => globalThis.getComputedStyle(each).backgroundColor;
    let painted = element;
    while (colorOf(painted) === "rgba(0, 0, 0, 0)") painted = painted.parentElement;
    return colorOf(painted);
  });
}

async function atConsent(t, replace, parameters = {}) {
  const server = await deployAccount(t, browser, replace);
  const page = await server.signedIn("bob");
  await page.goto((await server.requestOf("planner", { scope: "openid email invoices", ...parameters })).url);
  return { server, page };
}

for (const color of ["#14213d", "#ffdd00"]) {
  test(`with the colour ${color}, Allow stands out in both colour schemes`, async (t) => {
    const { page } = await atConsent(t, { "#14213d": color });
    for (const colorScheme of ["light", "dark"]) {
      await page.emulateMedia({ colorScheme });
      const ratio = contrast(await backgroundOf(page, "[value=allow]"), await backgroundOf(page, "main"));
      assert.ok(ratio >= 3, `${colorScheme}: ${ratio}`);
    }
    await assertAccessibleAndResponsive(page, `consent-${color.slice(1)}`);
  });
}

test("a navy logo is visible in dark mode", async (t) => {
  const { server, page } = await atConsent(t);
  await page.emulateMedia({ colorScheme: "dark" });
  assert.ok(contrast(NAVY, await backgroundOf(page, "header img")) >= 3);
  await server.visit(page);
  assert.ok(contrast(NAVY, await backgroundOf(page, "header img")) >= 3);
});

test("the dark logo replaces the logo in dark mode only, and gets no background", async (t) => {
  const { server, page } = await atConsent(t, { "logo: logo.svg": "logo: logo.svg\n    logo_dark: logo-dark.svg" });
  const showsLogo = (fill) =>
    page.waitForFunction((wanted) => atob(globalThis.document.querySelector("header img").currentSrc.split(",")[1]).includes(wanted), fill);
  const checkBothSchemes = async () => {
    await page.emulateMedia({ colorScheme: "light" });
    await showsLogo("#14213d");
    await page.emulateMedia({ colorScheme: "dark" });
    await showsLogo("#dbe4ff");
    assert.equal(await backgroundOf(page, "header img"), await backgroundOf(page, "body"));
  };
  await checkBothSchemes();
  await assertAccessibleAndResponsive(page, "consent-dark-logo");
  await server.visit(page);
  await checkBothSchemes();
});

test("no word breaks on the Dutch consent page on a narrow screen", async (t) => {
  const { page } = await atConsent(t, {}, { ui_locales: "nl" });
  await assertWordsStayWhole(page);
  await assertAccessibleAndResponsive(page, "consent-nl");
});
