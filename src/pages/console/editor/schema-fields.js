// Chooses the field for a config key from the key's JSON Schema, so that a new key needs no code here. Each field is
// labelled with the key, has the schema's description as its hint, and reads `undefined` if the key is to be left out.
import { h } from "../lib/dom.js";
import { areaField, checkField, selectField, textField } from "../lib/fields.js";
import { code, prose } from "../lib/format.js";
import { booleanOrListField, localizedField, mappingField, optionalField, rowsField } from "./compound-fields.js";
import { asText, countKeys, isMapping, itemsOf, parseExactly } from "./json.js";
import { checkboxesField, listField, scopesField } from "./list-fields.js";

/** @import { Child, Field, FieldOptions, JsonSchema, Schemas } from "../../types.js" */

/** @typedef {Schemas["DeclaredNames"]} Declared */

/** The keys whose values are names of scopes. */
const SCOPE_KEYS = ["scopes", "default_scopes", "allowed_scopes"];

/** The grant types that are offered first. */
const USUAL_GRANT_TYPES = ["authorization_code", "refresh_token", "client_credentials", "urn:ietf:params:oauth:grant-type:device_code"];

/**
 * The names that a key may refer to, if the server knows them all.
 * @param {string} path
 * @param {Declared} declared
 */
function declaredNamesFor(path, declared) {
  if (path === "grant_types") return [...USUAL_GRANT_TYPES, ...declared.grant_types];
  if (path === "identity_providers") return declared.identity_providers;
  if (path === "tokens.format") return declared.token_formats;
  return undefined;
}

/**
 * The forms that a value may have, each with one type.
 * @param {JsonSchema} schema
 * @returns {JsonSchema[]}
 */
function formsOf(schema) {
  const alternatives = schema.anyOf ?? schema.oneOf;
  if (alternatives) return alternatives.flatMap(formsOf);
  return [schema.type ?? "object"].flat().map((type) => ({ ...schema, type }));
}

/**
 * The values of an enumeration, each with its description if it has one. It is empty for any other schema.
 * @param {JsonSchema} schema
 */
function constantsOf(schema) {
  /** @type {Map<string, string | undefined>} */
  const constants = new Map();
  for (const form of formsOf(schema)) {
    if (typeof form.const === "string") constants.set(form.const, form.description);
    for (const value of form.enum ?? []) {
      if (typeof value === "string") constants.set(value, undefined);
    }
  }
  return constants;
}

/**
 * The fields for the keys of a mapping.
 * @param {JsonSchema} schema
 * @param {unknown} mapping
 * @param {Declared} declared
 * @param {string} [prefix] The path of the mapping, with a dot at its end.
 * @returns {Record<string, Field<unknown>>}
 */
export function fieldsFor(schema, mapping, declared, prefix = "") {
  const entries = Object.entries(schema.properties ?? {}).map(([key, keySchema]) => {
    const value = isMapping(mapping) ? mapping[key] : undefined;
    const options = { hint: prose(keySchema.description ?? ""), required: schema.required?.includes(key) };
    return [key, fieldFor({ path: prefix + key, label: code(key), schema: keySchema, value, options }, declared)];
  });
  return Object.fromEntries(entries);
}

/**
 * @typedef {object} Key
 * @property {string} path The key with its parents, as in "tokens.format".
 * @property {Child} label
 * @property {JsonSchema} schema
 * @property {unknown} value
 * @property {FieldOptions} options
 */

/**
 * @param {Key} key
 * @param {Declared} declared
 * @returns {Field<unknown>}
 */
function fieldFor(key, declared) {
  const { path, label, schema, value, options } = key;
  const forms = formsOf(schema);
  /** @param {string} type */
  const formOf = (type) => forms.find((form) => form.type === type);
  const list = formOf("array");
  const mapping = formOf("object");

  // An empty list or mapping can differ from an absent one: `roles: []` admits nobody.
  if (formOf("null") && (list || mapping?.properties)) {
    const whenSet = { anyOf: forms.filter((form) => form.type !== "null") };
    const inner = fieldFor({ ...key, label: h("span.unseen", `Value of ${path}`), schema: whenSet, options: {} }, declared);
    return optionalField(label, path, inner, value !== undefined, options);
  }
  if (list && formOf("boolean")) return booleanOrListField(label, path, value, options);
  if (list) return fieldForList(key, list.items ?? {}, declared);
  if (mapping?.properties) return mappingField(label, fieldsFor(mapping, value, declared, `${path}.`), options);
  if (mapping && formOf("string")) return localizedField(label, value, options);
  if (mapping) return jsonField(label, value, options);
  if (formOf("boolean")) return omittingEmpty(checkField(label, value === true, { hint: options.hint }));

  const names = declaredNamesFor(path, declared);
  const choices = names ? new Map(names.map((name) => [name, undefined])) : constantsOf(schema);
  if (choices.size > 0) return enumerationField(label, asText(value), choices, options);
  if (!formOf("string")) return numberField(label, value, options);
  // Only a duration may be either a number of seconds or text.
  if (formOf("integer")) return omittingEmpty(textField(label, asText(value), { ...options, placeholder: "Such as 90s, 12h or 30d" }));
  // A one-line input would drop the line breaks.
  const hasLines = path === "description" || asText(value).includes("\n");
  return omittingEmpty(hasLines ? areaField(label, asText(value), { ...options, rows: 2 }) : textField(label, asText(value), options));
}

/**
 * @param {Key} key
 * @param {JsonSchema} itemSchema
 * @param {Declared} declared
 * @returns {Field<unknown>}
 */
function fieldForList({ path, label, value, options }, itemSchema, declared) {
  if (itemSchema.properties) {
    const newRow = (/** @type {unknown} */ item) => mappingField(h("span.unseen", `Item of ${path}`), fieldsFor(itemSchema, item, declared, `${path}.`), {});
    return rowsField(label, itemsOf(value), newRow, { ...options, addLabel: "Add an item" });
  }
  const chosen = itemsOf(value).map(asText);
  if (SCOPE_KEYS.includes(path)) return scopesField(label, path, chosen, declared, options);
  const names = declaredNamesFor(path, declared);
  const choices = names ? new Map(names.map((name) => [name, undefined])) : constantsOf(itemSchema);
  return choices.size > 0 ? checkboxesField(label, chosen, choices, options) : listField(label, chosen, options);
}

/**
 * @param {Field<string | boolean | null>} field
 * @returns {Field<unknown>}
 */
const omittingEmpty = (field) => ({ ...field, read: () => field.read() || undefined });

/**
 * @param {Child} label
 * @param {string} value
 * @param {Map<string, string | undefined>} choices The description of each value.
 * @param {FieldOptions} options
 */
function enumerationField(label, value, choices, options) {
  const names = [...new Set([...choices.keys(), value])].filter(Boolean);
  const field = selectField(label, value, { "": "Default", ...Object.fromEntries(names.map((name) => [name, name])) }, options);
  const meaning = h("p.help.below");
  const showMeaning = () => meaning.replaceChildren(h("span", prose(choices.get(field.read() ?? "") ?? "")));
  field.element.querySelector("select")?.after(meaning);
  field.element.addEventListener("change", showMeaning);
  showMeaning();
  return omittingEmpty(field);
}

/**
 * @param {Child} label
 * @param {unknown} value
 * @param {FieldOptions} options
 * @returns {Field<unknown>}
 */
function numberField(label, value, options) {
  const field = textField(label, asText(value), options);
  const read = () => {
    const text = field.read();
    if (text === null) return undefined;
    if (!/^\d{1,15}$/.test(text)) throw new Error("Write a whole number, in digits alone.");
    return Number(text);
  };
  return { ...field, read };
}

/**
 * A mapping whose keys the admin chooses, as JSON.
 * @param {Child} label
 * @param {unknown} value
 * @param {FieldOptions} options
 * @returns {Field<unknown>}
 */
function jsonField(label, value, options) {
  const text = JSON.stringify(value, null, 2) ?? "";
  const rows = Math.min(text.split("\n").length + 1, 14);
  const field = areaField(label, text, { ...options, rows, placeholder: '{"name": "value"}' });
  const read = () => {
    if (!field.read()) return undefined;
    let parsed;
    try {
      parsed = parseExactly(field.read());
    } catch {
      throw new Error('This is not valid JSON. Put names and text in double quotes, as in `{"team": "billing", "level": 2}`, with no comma after the last value.');
    }
    if (!isMapping(parsed)) throw new Error('Write names and values in braces, as in `{"team": "billing"}`.');
    // Parsing keeps only the last value of a name.
    if (countKeys(JSON.stringify(parsed)) < countKeys(field.read())) throw new Error("A name is given twice. Give each name once.");
    return parsed;
  };
  return { ...field, read };
}
