// The form for a grant's attributes. It sends only those that the user changed, so that it cannot undo a change that was
// made elsewhere.
import { toast } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { VERBATIM, checkField, field } from "../lib/fields.js";
import { form } from "../lib/form.js";
import { t } from "../lib/messages.js";
import { keyed } from "./live-list.js";

/**
 * @import { Field, Schemas } from "../../types.js"
 * @import { Perform } from "./live-list.js"
 */

/** @typedef {Field<string | null>} AttributeField It reads the new value, or null if the attribute is unchanged. */

const MAX_LENGTH = 256;
/** What remains of a mask after somebody typed at its end. */
const EDITED_MASK = /^\*{5}/;

/**
 * The forms that have unsaved input, by the id of their grant. They are kept when the list is drawn again.
 * @type {Map<string, HTMLFormElement>}
 */
const unsavedForms = new Map();

/** @param {string} value */
function checkLength(value) {
  if ([...value].length > MAX_LENGTH) throw new Error(t("account-attribute-too-long", { limit: MAX_LENGTH }));
  return value;
}

/**
 * @param {Schemas["Attribute"]} attribute
 * @returns {AttributeField}
 */
function plainField({ name, value }) {
  const input = h("input", { type: "text", value, ...VERBATIM });
  // An input drops the line breaks of its value, which is not a change by the user.
  const shown = input.value;
  return field(name, input, {}, () => (input.value === shown ? null : checkLength(input.value)));
}

/**
 * The page has only the mask of a sensitive value, so this field starts empty.
 * @param {Schemas["Attribute"]} attribute
 * @returns {AttributeField}
 */
function sensitiveField({ name }) {
  const input = h("input", { type: "text", ...VERBATIM });
  const removal = checkField(t("account-attribute-clear", { name }), false);
  const read = () => {
    if (!input.value) return removal.read() ? "" : null;
    if (removal.read()) throw new Error(t("account-attribute-clear-conflict"));
    if (EDITED_MASK.test(input.value)) throw new Error(t("account-attribute-mask"));
    return checkLength(input.value);
  };
  const typed = field(name, input, { hint: t("account-attribute-hidden") }, read);
  typed.element.append(removal.element);
  return typed;
}

/**
 * @param {string} grantId
 * @param {Schemas["Attribute"][]} editable
 * @param {Perform} perform
 */
function attributeForm(grantId, editable, perform) {
  const fields = editable.map((attribute) => (attribute.sensitive ? sensitiveField(attribute) : plainField(attribute)));

  /** @param {Record<string, string | null>} typed */
  const save = async (typed) => {
    const attributes = editable.flatMap(({ name }, index) => {
      const value = typed[index];
      return value === null ? [] : [{ name, value }];
    });
    if (!attributes.length) return toast(t("account-nothing-to-save"));
    const request = async () => {
      await call("put", "/api/grants/{grantId}", { parameters: { grantId }, body: { attributes } });
      unsavedForms.delete(grantId);
    };
    await perform(request, t("account-saved"));
  };

  const element = form(Object.fromEntries(fields.entries()), t("account-save"), save, { saves: true });
  element.addEventListener("input", () => unsavedForms.set(grantId, element));
  element.querySelectorAll("input, button").forEach((control, index) => control.setAttribute("data-key", `attribute ${grantId} ${index}`));
  return element;
}

/**
 * @param {Schemas["AccountGrant"]} grant
 * @param {Perform} perform
 */
export function attributeEditor(grant, perform) {
  const editable = grant.attributes.filter((attribute) => !attribute.readonly);
  if (!editable.length) return null;
  const editor = unsavedForms.get(grant.id) ?? attributeForm(grant.id, editable, perform);
  return keyed(`attributes ${grant.id}`, h("details", h("summary", t("account-attributes-edit")), editor));
}
