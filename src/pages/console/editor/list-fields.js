// The fields for config keys whose value is a list of names.
import { h } from "../lib/dom.js";
import { VERBATIM, field, linesField } from "../lib/fields.js";
import { badge, prose } from "../lib/format.js";

/** @import { Child, Field, FieldOptions, Schemas } from "../../types.js" */

/** A list with more scopes than this gets a filter. */
const SCOPES_WITHOUT_FILTER = 16;

/**
 * Any names, one on each line.
 * @param {Child} label
 * @param {string[]} items
 * @param {FieldOptions} options
 */
export function listField(label, items, options) {
  return linesField(label, items, { ...options, rows: Math.min(items.length + 2, 8), placeholder: "One on each line" });
}

/**
 * @param {string} name
 * @param {boolean} checked
 * @param {Child} remark
 */
function choice(name, checked, remark) {
  const box = h("input", { type: "checkbox", value: name, checked });
  return { box, element: h("label.check", box, h("span", h("code", name), " ", remark)) };
}

/** @param {{ box: HTMLInputElement }[]} choices */
const ticked = (choices) => choices.filter(({ box }) => box.checked).map(({ box }) => box.value);

/**
 * A checkbox for each of the `offered` names. A chosen name that is not among them is marked.
 * @param {Child} label
 * @param {string[]} chosen
 * @param {Map<string, string | undefined>} offered The description of each name.
 * @param {FieldOptions} options
 * @returns {Field<string[]>}
 */
export function checkboxesField(label, chosen, offered, options) {
  const choices = [...new Set([...offered.keys(), ...chosen])].map((name) => {
    const description = offered.get(name);
    const remark = offered.has(name) ? description && h("small", prose(description)) : badge("not declared", "warn");
    return choice(name, chosen.includes(name), remark);
  });
  return field(label, h("fieldset", choices.map(({ element }) => element)), options, () => ticked(choices));
}

/**
 * A checkbox for each declared scope, with the chosen ones first.
 * @param {Child} label
 * @param {string} key
 * @param {string[]} chosen
 * @param {Schemas["DeclaredNames"]} declared
 * @param {FieldOptions} options
 * @returns {Field<string[]>}
 */
export function scopesField(label, key, chosen, declared, options) {
  const plainNames = new Set(declared.scopes);
  /** @param {string} name */
  const hasValue = (name) => !plainNames.has(name) && declared.structured_scopes.some((base) => name.startsWith(`${base}:`));
  /** @param {string} name */
  const remarkOn = (name) => {
    if (!plainNames.has(name)) return badge("not declared", "warn");
    return declared.default_scopes.includes(name) && badge("default");
  };

  const names = new Set([...chosen.filter((name) => !hasValue(name)), ...declared.scopes]);
  const choices = [...names].map((name) => choice(name, chosen.includes(name), remarkOn(name)));
  const withValues = linesField("Scopes with a value", chosen.filter(hasValue), { rows: 1, placeholder: `${declared.structured_scopes[0]}:value` });
  const control = h(
    "fieldset",
    choices.length > SCOPES_WITHOUT_FILTER && filterFor(key, choices),
    h("div.scope-choices", choices.map(({ element }) => element)),
    declared.structured_scopes.length > 0 && withValues.element,
  );
  return field(label, control, options, () => [...ticked(choices), ...withValues.read()]);
}

/**
 * A search box that hides the choices which do not match. They keep their state.
 * @param {string} key
 * @param {{ box: HTMLInputElement, element: HTMLElement }[]} choices
 */
function filterFor(key, choices) {
  const input = h("input", { type: "search", "aria-label": `Filter ${key}`, placeholder: "Filter", ...VERBATIM });
  input.addEventListener("input", (event) => {
    // Filtering is not a change to the form.
    event.stopPropagation();
    const text = input.value.trim().toLowerCase();
    for (const { box, element } of choices) element.hidden = !box.value.toLowerCase().includes(text);
  });
  input.addEventListener("keydown", (event) => {
    if (event.key === "Enter") event.preventDefault();
  });
  return input;
}
