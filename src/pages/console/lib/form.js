// Forms. After an error a form keeps its input, and shows the error beside the field that caused it.
import { fill, h } from "./dom.js";
import { sentence } from "./format.js";

let fields = 0;

/**
 * `errorPattern` matches the server's errors that belong to this field. `read` returns its value, and may throw.
 */
function field(label, control, { hint, errorPattern }, read) {
  const id = `field-${++fields}`;
  const error = h("p.error", { id: `${id}-error` });
  const help = hint && h("p.help", { id: `${id}-hint` }, hint);
  control.id = id;
  control.setAttribute("aria-describedby", [hint && `${id}-hint`, `${id}-error`].filter(Boolean).join(" "));
  let parts = [h("label", { for: id }, label), help, control];
  if (control.type === "checkbox") parts = [h("label.check", control, label), help];
  if (control.type === "fieldset") {
    control.prepend(h("legend", label), help || "");
    parts = [control];
  }
  const showError = (message) => {
    fill(error, message);
    if (control.type !== "fieldset") control.ariaInvalid = message ? "true" : null;
    if (message) (control.elements?.[0] ?? control).focus();
  };
  return { element: h("div.field", parts, error), errorPattern, read, showError };
}

const PLAIN = { autocomplete: "off", autocapitalize: "none", spellcheck: "false" };

export function textField(label, value, options = {}) {
  const input = h("input", { type: "text", value, required: options.required, ...PLAIN });
  return field(label, input, options, () => input.value.trim() || null);
}

export function numberField(label, value, options = {}) {
  const text = textField(label, value, options);
  const read = () => {
    if (!/^\d*$/.test(text.read() ?? "")) throw new Error("Write a whole number.");
    return text.read() && Number(text.read());
  };
  return { ...text, read };
}

export function wordsField(label, words, options = {}) {
  const text = textField(label, words?.join(" "), options);
  return { ...text, read: () => text.read()?.split(/\s+/) ?? [] };
}

export function areaField(label, value, options = {}) {
  const area = h("textarea", { rows: options.rows ?? 3, required: options.required, ...PLAIN }, value);
  return field(label, area, options, () => area.value.trim());
}

export function linesField(label, lines, options = {}) {
  const area = areaField(label, lines?.join("\n"), options);
  return { ...area, read: () => area.read().split("\n").map((line) => line.trim()).filter(Boolean) };
}

export function jsonField(label, object, options = {}) {
  const text = JSON.stringify(object, null, 2);
  const area = areaField(label, text, { rows: Math.min(text.split("\n").length + 2, 16), ...options });
  const read = () => {
    const value = JSON.parse(area.read() || "{}");
    if (value?.constructor !== Object) throw new Error("Write a JSON object.");
    return value;
  };
  return { ...area, read };
}

export function checkField(label, checked, options = {}) {
  const input = h("input", { type: "checkbox", checked });
  return field(label, input, options, () => input.checked);
}

/** `choices` maps values to labels. The value "" is read as null. */
export function selectField(label, value, choices, options = {}) {
  const select = h("select", Object.values(choices).map((text) => h("option", text)));
  const values = Object.keys(choices);
  select.selectedIndex = Math.max(values.indexOf(value ?? ""), 0);
  return field(label, select, options, () => values[select.selectedIndex] || null);
}

export function choicesField(label, chosen, offered, options = {}) {
  const boxes = [...new Set([...offered, ...chosen])].map((value) => h("input", { type: "checkbox", value, checked: chosen.includes(value) }));
  const set = h("fieldset", boxes.map((box) => h("label.check", box, h("code", box.value))));
  return field(label, set, options, () => boxes.filter((box) => box.checked).map((box) => box.value));
}

export function fileField(label, options = {}) {
  const input = h("input", { type: "file", accept: ".json,application/json", required: true });
  return field(label, input, options, () => input.files[0]);
}

/** `submit` gets each field's value under its key in `named`. */
export function form(named, verb, submit, ...moreButtons) {
  const all = Object.values(named);
  const general = h("div", { role: "alert" });
  const send = h("button.button.primary", verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    if (send.ariaDisabled) return;
    send.ariaDisabled = "true";
    fill(general);
    all.forEach((entry) => entry.showError(null));
    let reading;
    try {
      const values = Object.fromEntries(Object.entries(named).map(([key, entry]) => [key, (reading = entry).read()]));
      reading = null;
      await submit(values);
    } catch (error) {
      const invalidField = reading ?? all.find((entry) => [400, 409].includes(error.status) && entry.errorPattern?.test(error.message));
      if (invalidField) invalidField.showError(sentence(error.message.replace(/^[a-z_.]+: /, "")));
      else fill(general, h("p.notice", sentence(error.message)));
    }
    send.ariaDisabled = null;
  };
  return h("form", { onsubmit }, all.map((entry) => entry.element), general, h("div.actions", send, moreButtons));
}
