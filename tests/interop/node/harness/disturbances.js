// What users do to a form besides submitting it once: Back, a reload, a double click, and so on.
//
// Each disturbance gets a trial: { form, world, page, state }, in which `page` shows the filled form. `prepare` runs
// before the form's effects are first counted, and `act` submits the form.
import { signIn } from "./browser.js";

/** Longer than a form is valid, and shorter than a session. */
const FORM_EXPIRY_SECONDS = 3601;
const SLOW_LINE = { offline: false, latency: 400, downloadThroughput: -1, uploadThroughput: -1 };

export const DISTURBANCES = {
  back: {
    async act(trial) {
      await submit(trial);
      await trial.page.goBack();
    },
  },
  reload: {
    async act(trial) {
      await submit(trial);
      await trial.page.reload();
    },
  },
  doubleClick: {
    async act(trial) {
      await settle(trial, () => doubleClickOnSlowLine(trial.page, buttonOf(trial)));
    },
  },
  expired: {
    prepare: ({ form, world }) => world.clock.advance(form.expiresAfter ?? FORM_EXPIRY_SECONDS),
    act: submit,
  },
  secondTab: {
    async act(trial) {
      const page = await trial.page.context().newPage();
      await page.goto(trial.page.url());
      await trial.form.fill?.(page, trial.state);
      await submit({ ...trial, page });
      await submit(trial);
    },
  },
  otherUser: {
    async prepare({ world, page }) {
      const tab = await page.context().newPage();
      await tab.goto(`${world.grantry.url}/login?prompt=select_account`);
      await signIn(tab, "bob");
    },
    act: submit,
  },
};

function buttonOf({ form, page }) {
  const scope = form.within ? page.getByRole(form.within) : page;
  return scope.getByRole("button", { name: form.button, exact: true });
}

function submit(trial) {
  return settle(trial, () => buttonOf(trial).click());
}

/** Runs `click`, waits for its result, and lets the form's `afterSubmit` do what follows it. */
async function settle({ form, page, state }, click) {
  await Promise.all([form.waitForResult ? form.waitForResult(page) : page.waitForEvent("load"), click()]);
  await form.afterSubmit?.(page, state);
}

/** Clicks twice. The server gets the first request at once, and the browser has no response at the second click. */
export async function doubleClickOnSlowLine(page, button) {
  await button.scrollIntoViewIfNeeded();
  const box = await button.boundingBox();
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("Network.enable");
  await devTools.send("Network.emulateNetworkConditions", SLOW_LINE);
  const center = [box.x + box.width / 2, box.y + box.height / 2];
  await page.mouse.click(...center);
  await new Promise((resolve) => setTimeout(resolve, SLOW_LINE.latency / 4));
  await page.mouse.click(...center);
}
