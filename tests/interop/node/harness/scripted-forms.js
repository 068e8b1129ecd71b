// What the forms of the console and the account page have in common as entries for the table of pages/repeat.test.js.
import { signIn } from "./browser.js";
import { deployConsole, filled, go } from "./console.js";
import { countRows } from "./database.js";

export const SESSION_ENDED = /You are no longer signed in, so nothing was done\. Sign in again in a new tab/;

/** Whatever a page can show as the result of a form. The last is a page of the server's, such as a 403. */
const RESULT = ".toast p, .error:not(:empty), form .notice, .hint[role=alert], [aria-live] h2, h1:text('is saved'), body:not(.console)";

export const SCRIPTED_FORM = {
  deploy: deployConsole,
  // These forms work for as long as the session does.
  expiresAfter: 13 * 3600,
  waitForResult: (page) => page.locator(RESULT).first().waitFor(),
};

let names = 0;

/** A name that no other trial has used. */
export const freshName = () => `trial-${++names}`;

/** Signs alice in at `path`, and follows these links, so that Back has somewhere to go. */
export async function signInAndFollow(page, { grantry }, path, ...links) {
  await page.goto(grantry.url + path);
  await signIn(page);
  await filled(page);
  for (const name of links) await go(page, name);
}

/** Returns a function that counts the audit events with this action. */
export const countEvents = (action) => (world) => countRows(world.grantry, "audit_events WHERE action = ?", action);
