// The fields of forms. Each has a label, an optional hint, and a place for its error.
import { fill, h } from "./dom.js";
import { prose } from "./format.js";

/** @import { Child, Field, FieldOptions } from "../../types.js" */

/** Keeps the browser from correcting or completing names, URIs and tokens. */
export const VERBATIM = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

let fieldCount = 0;

/**
 * Makes a field of a control. A fieldset is the control of a field that has several inputs.
 * @template Value
 * @param {Child} label
 * @param {HTMLInputElement | HTMLTextAreaElement | HTMLSelectElement | HTMLFieldSetElement} control
 * @param {FieldOptions} options
 * @param {() => Value} read
 * @returns {Field<Value>}
 */
export function field(label, control, { hint, errorPattern }, read) {
  fieldCount += 1;
  const id = `field-${fieldCount}`;
  const error = h("p.error", { id: `${id}-error` });
  const help = hint ? h("p.help", { id: `${id}-hint` }, hint) : null;
  control.id = id;
  control.setAttribute("aria-describedby", help ? `${help.id} ${error.id}` : error.id);

  /** @type {Child} */
  let parts = [h("label", { for: id }, label), help, control];
  if (control.type === "checkbox") parts = [h("label.check", control, label), help];
  if (control instanceof HTMLFieldSetElement) {
    control.prepend(h("legend", label), help ?? "");
    parts = control;
  }

  /** @param {string | null} message */
  const showError = (message) => {
    fill(error, message && prose(message));
    if (!(control instanceof HTMLFieldSetElement)) control.ariaInvalid = message ? "true" : null;
    if (!message) return;
    for (const section of document.querySelectorAll("details")) {
      if (section.contains(control)) section.open = true;
    }
    const firstInput = control.querySelector("input, textarea, select, button");
    (firstInput instanceof HTMLElement ? firstInput : control).focus();
    error.scrollIntoView({ block: "nearest" });
  };
  return { element: h("div.field", parts, error), errorPattern, read, showError };
}

/**
 * One line of text. An empty line is read as null.
 * @param {Child} label
 * @param {string | null | undefined} value
 * @param {FieldOptions} [options]
 */
export function textField(label, value, options = {}) {
  const input = h("input", { type: "text", value, required: options.required, placeholder: options.placeholder, ...VERBATIM });
  return field(label, input, options, () => input.value.trim() || null);
}

/**
 * @param {Child} label
 * @param {string | null | undefined} value
 * @param {FieldOptions} [options]
 */
export function areaField(label, value, options = {}) {
  const area = h("textarea", { rows: options.rows ?? 3, required: options.required, placeholder: options.placeholder, ...VERBATIM }, value);
  return field(label, area, options, () => area.value.trim());
}

/**
 * A list with one item on each line.
 * @param {Child} label
 * @param {readonly string[] | null | undefined} items
 * @param {FieldOptions} [options]
 * @returns {Field<string[]>}
 */
export function linesField(label, items, options = {}) {
  const area = areaField(label, items?.join("\n"), options);
  return { ...area, read: () => area.read().split("\n").map((line) => line.trim()).filter(Boolean) };
}

/**
 * @param {Child} label
 * @param {boolean | null | undefined} checked
 * @param {FieldOptions} [options]
 */
export function checkField(label, checked, options = {}) {
  const input = h("input", { type: "checkbox", checked });
  return field(label, input, options, () => input.checked);
}

/**
 * @param {Child} label
 * @param {string | null | undefined} value
 * @param {Record<string, string>} choices The label of each value. The value "" is read as null.
 * @param {FieldOptions} [options]
 */
export function selectField(label, value, choices, options = {}) {
  const entries = Object.entries(choices).map(([choice, text]) => new Option(text, choice, false, choice === (value ?? "")));
  const select = h("select", entries);
  return field(label, select, options, () => select.value || null);
}

/**
 * A checkbox for each value that is offered or chosen.
 * @param {Child} label
 * @param {readonly string[]} chosen
 * @param {readonly string[]} offered
 * @param {FieldOptions & { descriptions?: Record<string, string | null> }} [options] A description is shown after its value.
 */
export function choicesField(label, chosen, offered, options = {}) {
  const boxes = [...new Set([...offered, ...chosen])].map((value) => h("input", { type: "checkbox", value, checked: chosen.includes(value) }));
  const descriptions = new Map(Object.entries(options.descriptions ?? {}));
  /** @param {string} value */
  const labelOf = (value) => h("span", h("code", value), descriptions.get(value) && [" ", h("span.soft", descriptions.get(value))]);
  const set = h("fieldset", boxes.map((box) => h("label.check", box, labelOf(box.value))));
  return field(label, set, options, () => boxes.filter((box) => box.checked).map((box) => box.value));
}

/**
 * @param {Child} label
 * @param {FieldOptions} [options]
 */
export function fileField(label, options = {}) {
  const input = h("input", { type: "file", accept: ".json,application/json", required: true });
  return field(label, input, options, () => input.files?.[0]);
}
