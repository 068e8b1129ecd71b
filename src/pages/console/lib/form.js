// Forms. After an error a form keeps its input, and shows the error beside the field that caused it.
import { ApiError } from "./api.js";
import { fill, h } from "./dom.js";
import { explain } from "./errors.js";
import { sentence } from "./format.js";

/** @import { Child, Field, ValuesOf } from "../../types.js" */

/** @typedef {Record<string, Field<unknown> | undefined>} Fields The fields of a form, under their keys in the request. */

/** Input that a field cannot read. The field already shows the reason. */
export class InvalidInput extends Error {}

/** @param {Fields} fields */
const present = (fields) => Object.values(fields).filter((field) => field !== undefined);

/**
 * Reads each field. One that cannot be read shows why, and `InvalidInput` is thrown.
 * @template {Fields} Named
 * @param {Named} fields
 * @returns {ValuesOf<Named>}
 */
export function readFields(fields) {
  /** @type {Record<string, unknown>} */
  const values = {};
  for (const [key, field] of Object.entries(fields)) {
    try {
      if (field) values[key] = field.read();
    } catch (error) {
      if (error instanceof Error && !(error instanceof InvalidInput)) field?.showError(error.message);
      throw new InvalidInput();
    }
  }
  return /** @type {ValuesOf<Named>} */ (values);
}

/**
 * Splits the path of a value, as in "tokens.format" or "secrets[1].file", into its first step and the rest.
 * @param {string} path
 */
export function splitPath(path) {
  const [, first = "", rest = ""] = path.match(/^\[?([^.[\]]*)\]?\.?(.*)$/) ?? [];
  return { first, rest };
}

/**
 * Shows an error of the server beside the field that caused it. Returns false if no field did.
 * @param {Fields} fields
 * @param {unknown} error
 */
function showBesideField(fields, error) {
  if (!(error instanceof ApiError) || ![400, 409].includes(error.status ?? 0)) return false;
  const { first, rest } = splitPath(error.field ?? "");
  const field = Object.hasOwn(fields, first) ? fields[first] : present(fields).find((each) => each.errorPattern?.test(error.message));
  // The message starts with the key, which is redundant beside its field.
  field?.showError(sentence(error.message.replace(/^[\w.[\]]+: /, "")), rest);
  return field !== undefined;
}

/**
 * Makes the browser ask before it leaves a form whose input has not been saved.
 * @param {HTMLFormElement} element
 */
function askBeforeLeaving(element) {
  let isChanged = false;
  element.addEventListener("input", () => (isChanged = true));
  addEventListener("finished", () => (isChanged = false));
  addEventListener("beforeunload", (event) => {
    if (isChanged && element.isConnected) event.preventDefault();
  });
}

/**
 * A form that ignores a second click while `submit` runs.
 * @template {Fields} Named
 * @param {Named} fields
 * @param {string} verb The label of the submit button.
 * @param {(values: ValuesOf<Named>) => unknown} submit
 * @param {object} [options]
 * @param {Child} [options.buttons] More buttons, beside the submit button.
 * @param {Child} [options.layout] The elements of the fields, if they are not simply one below the other.
 * @param {boolean} [options.saves] Whether the input is lost if the user leaves the page without submitting it.
 */
export function form(fields, verb, submit, { buttons, layout, saves = false } = {}) {
  const generalError = h("div", { role: "alert" });
  const submitButton = h("button.button.primary", verb);

  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    if (submitButton.ariaDisabled) return;
    submitButton.ariaDisabled = "true";
    fill(generalError);
    present(fields).forEach((field) => field.showError(null));
    try {
      await submit(readFields(fields));
    } catch (error) {
      const isShown = error instanceof InvalidInput || showBesideField(fields, error);
      if (!isShown) fill(generalError, h("p.notice", explain(error)));
    }
    submitButton.ariaDisabled = null;
  };

  const contents = layout ?? present(fields).map((field) => field.element);
  const element = h("form", { onsubmit }, contents, h("div.submit", generalError, h("div.actions", submitButton, buttons)));
  if (saves) askBeforeLeaving(element);
  return element;
}
