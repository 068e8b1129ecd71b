// Takes every form through Back, a reload, a double click, expiry, a second tab and a change of user. The form must
// do nothing twice, and the page must show what really happened.
//
// An entry of FORMS has:
// - name
// - deploy(after): starts the `world`, which has `browser`, `grantry` and `clock`. Entries with the same function
//   share one world. Its config must have the user bob.
// - open(page, world): goes to the form, and returns any `state` that the other functions need.
// - fill(page, state), if there is anything to fill in.
// - button: the name of the button that submits the form.
// - within: the role of the element that has the button, such as "dialog", if the page has another of that name.
// - expiresAfter: the seconds after which the form no longer works, if that is not an hour.
// - waitForResult(page), if submitting does not load a page. It is called before the click.
// - afterSubmit(page, state), if another party has something to do, such as redeeming a code.
// - count(world, state): a number that grows by one each time that the form has its effect.
// - outcomes: for each disturbance, what the page `says`, how many `effects` there were, and optionally a further
//   `check(page, world, state)`.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { ACCOUNT_FORMS } from "../forms/account.js";
import { CONSOLE_FORMS } from "../forms/console.js";
import { SIGN_IN_FORMS } from "../forms/sign-in.js";
import { newPage } from "../harness/browser.js";
import { DISTURBANCES } from "../harness/disturbances.js";

const FORMS = [...SIGN_IN_FORMS, ...CONSOLE_FORMS, ...ACCOUNT_FORMS];

const worlds = new Map();
for (const { deploy } of FORMS) {
  if (!worlds.has(deploy)) worlds.set(deploy, await deploy(after));
}

for (const form of FORMS) {
  test(form.name, async (formTest) => {
    for (const [name, disturbance] of Object.entries(DISTURBANCES)) {
      await formTest.test(name, (t) => runTrial(t, form, disturbance, form.outcomes[name]));
    }
  });
}

async function runTrial(t, form, disturbance, outcome) {
  const world = worlds.get(form.deploy);
  const page = await newPage(t, world.browser);
  page.context().setDefaultTimeout(15_000);
  const state = await form.open(page, world);
  await form.fill?.(page, state);

  const trial = { form, world, page, state };
  await disturbance.prepare?.(trial);
  const before = await form.count(world, state);
  await disturbance.act(trial);

  await assertSays(page, outcome.says);
  assert.equal((await form.count(world, state)) - before, outcome.effects, "the number of effects");
  await outcome.check?.(page, world, state);
}

/** Waits for the text, which a script may still have to show. If it does not come, the failure has the page's text. */
async function assertSays(page, text) {
  const body = page.locator("body");
  try {
    await body.filter({ hasText: text }).waitFor({ timeout: 5000 });
  } catch {
    assert.match(await body.innerText(), text);
  }
}
