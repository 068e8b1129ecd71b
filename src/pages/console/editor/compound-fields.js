// The fields that contain other fields.
import { button } from "../lib/actions.js";
import { h } from "../lib/dom.js";
import { areaField, field, selectField, textField } from "../lib/fields.js";
import { readFields, splitPath } from "../lib/form.js";
import { asText, isMapping, itemsOf } from "./json.js";
import { listField } from "./list-fields.js";

/** @import { Child, Field, FieldOptions } from "../../types.js" */

/**
 * Makes `outer` pass an error on to the inner field that it is about.
 * @template Value
 * @param {Field<Value>} outer
 * @param {() => Record<string, Field<unknown>>} innerFields The inner fields, under the first steps of their paths.
 * @returns {Field<Value>}
 */
function forwardingErrors(outer, innerFields) {
  /** @type {Field<Value>["showError"]} */
  const showError = (message, path = "") => {
    const inner = innerFields();
    const { first, rest } = splitPath(path);
    if (message === null) Object.values(inner).forEach((each) => each.showError(null));
    if (message !== null && Object.hasOwn(inner, first)) inner[first].showError(message, rest);
    else outer.showError(message);
  };
  return { ...outer, showError };
}

/**
 * A mapping with fixed keys, such as `tokens`.
 * @param {Child} label
 * @param {Record<string, Field<unknown>>} fields
 * @param {FieldOptions} options
 * @returns {Field<Record<string, unknown>>}
 */
export function mappingField(label, fields, options) {
  const control = h("fieldset", h("div.nested", Object.values(fields).map((inner) => inner.element)));
  return forwardingErrors(field(label, control, options, () => readFields(fields)), () => fields);
}

/**
 * A key that is left out unless its checkbox is ticked.
 * @param {Child} label
 * @param {string} key
 * @param {Field<unknown>} inner
 * @param {boolean} isSet
 * @param {FieldOptions} options
 * @returns {Field<unknown>}
 */
export function optionalField(label, key, inner, isSet, options) {
  const box = h("input", { type: "checkbox", checked: isSet });
  const showInner = () => (inner.element.hidden = !box.checked);
  box.addEventListener("change", showInner);
  showInner();
  const control = h("fieldset", h("label.check", box, h("span", "Set ", h("code", key))), inner.element);
  return field(label, control, options, () => (box.checked ? inner.read() : undefined));
}

/**
 * A key that is false, true, or a list of names.
 * @param {Child} label
 * @param {string} key
 * @param {unknown} value
 * @param {FieldOptions} options
 * @returns {Field<unknown>}
 */
export function booleanOrListField(label, key, value, options) {
  const chosen = Array.isArray(value) ? "list" : String(value === true);
  const form = selectField(label, chosen, { false: "false", true: "true", list: "A list" }, options);
  const list = listField(h("span.unseen", `Value of ${key}`), Array.isArray(value) ? value.map(asText) : [], {});
  const showList = () => (list.element.hidden = form.read() !== "list");
  form.element.querySelector("select")?.after(list.element);
  form.element.addEventListener("change", showList);
  showList();
  return { ...form, read: () => (form.read() === "list" ? list.read() : form.read() === "true") };
}

/**
 * A list whose items can be added and removed.
 * @template Value
 * @param {Child} label
 * @param {unknown[]} items
 * @param {(item: unknown) => Field<Value>} newRow It gets `undefined` for an item that the user adds.
 * @param {FieldOptions & { addLabel: string, maxRows?: number }} options
 * @returns {Field<Value[]> & { addRow(): void, isEmpty(): boolean }}
 */
export function rowsField(label, items, newRow, options) {
  /** @type {Field<Value>[]} */
  let rows = [];
  const list = h("div");
  const add = button(options.addLabel, () => {
    appendRow(undefined).querySelector("input")?.focus();
    noteChange();
  }, ".small");

  function noteChange() {
    add.hidden = rows.length >= (options.maxRows ?? Infinity);
    list.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** @param {unknown} item */
  function appendRow(item) {
    const row = newRow(item);
    const remove = () => {
      rows = rows.filter((other) => other !== row);
      element.remove();
      noteChange();
      add.focus();
    };
    const element = h("div.row", row.element, button("Remove", remove, ".small"));
    rows.push(row);
    list.append(element);
    return element;
  }

  items.forEach(appendRow);
  noteChange();
  const byIndex = () => Object.fromEntries(rows.entries());
  const outer = field(label, h("fieldset", list, add), options, () => Object.values(readFields(byIndex())));
  return { ...forwardingErrors(outer, byIndex), addRow: () => void appendRow(undefined), isEmpty: () => rows.length === 0 };
}

/**
 * One text for all languages, or a text for each language. The text in the first box is then the English one.
 * @param {Child} label
 * @param {unknown} value
 * @param {FieldOptions} options
 * @returns {Field<unknown>}
 */
export function localizedField(label, value, options) {
  const { en, ...others } = isMapping(value) ? value : { en: value };
  const main = areaField(label, asText(en), { ...options, rows: 2 });
  /** @param {unknown} translation */
  const newRow = (translation) => {
    const [language, text] = itemsOf(translation).map(asText);
    const fields = { language: textField("Language", language, { required: true, placeholder: "nl" }), text: areaField("Text", text, { required: true, rows: 1 }) };
    return mappingField(h("span.unseen", "Translation"), fields, {});
  };
  const translations = rowsField(h("span.unseen", "Translations"), Object.entries(others), newRow, { addLabel: "Add a language" });
  main.element.append(translations.element);

  const read = () => {
    const rows = translations.read().map(({ language, text }) => {
      if (!language || !text) throw new Error("Give each translation a language and a text, or remove it.");
      return [asText(language), asText(text)];
    });
    if (rows.length === 0) return main.read() || undefined;
    if (main.read()) rows.push(["en", main.read()]);
    const byLanguage = Object.fromEntries(rows);
    if (Object.keys(byLanguage).length < rows.length) throw new Error("A language has two texts. The first box has the one for `en`.");
    return byLanguage;
  };
  return { ...main, read };
}
