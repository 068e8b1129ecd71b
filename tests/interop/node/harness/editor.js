// Finds the fields of the console's editors, and calls the admin API as the user of a page.
import { click, filled } from "./console.js";

/** The input for a config key. A nested key of the same name, such as `structured.description`, comes later. */
export const input = (scope, key) => scope.getByLabel(key, { exact: true }).and(scope.locator("input, textarea, select")).first();

/** The group of inputs for a config key, such as the checkboxes of `scopes`. */
export const group = (scope, key) => scope.getByRole("group", { name: key, exact: true });

/** The checkbox for one name in the list `key`. */
export const choice = (scope, key, name) => group(scope, key).locator(`input[value="${name}"]`);

/** Unfolds every group of keys. */
export const unfold = (page) => page.locator("details").evaluateAll((all) => all.forEach((details) => (details.open = true)));

/** Waits for the error beside an input or a group, and returns its text. */
export async function errorBeside(control) {
  const id = await control.getAttribute("id");
  return control.page().locator(`#${id}-error:not(:empty)`).innerText();
}

/** Returns a function that calls an API with the cookies of the page. A failure throws. */
export function apiOf(page, url) {
  return async (method, path, data) => {
    const headers = { "x-requested-with": "test", "if-match": "*" };
    const response = await page.request.fetch(url + path, { method, data, headers, failOnStatusCode: true });
    return response.json();
  };
}

export async function open(page, url) {
  await page.goto(url);
  await filled(page);
}

/** Presses Save, and returns the text of the plan that is shown. */
export async function planOfSave(page) {
  await click(page, "Save");
  return page.getByRole("dialog").innerText();
}
