// The page's texts in its language. They are the Fluent messages in ../../languages, which the server puts in the shell.

/** @import { Child } from "../../types.js" */

/** @type {Record<string, string | undefined>} */
const MESSAGES = JSON.parse(document.body.dataset.messages ?? "{}");

/** The page's language, such as "nl" or "pt-br". */
export const language = document.documentElement.lang;

/** The locale for dates. It is the browser's if that is a variant of the page's language, such as "en-GB". */
export const locale = navigator.languages.find((tag) => tag.toLowerCase().startsWith(`${language}-`)) ?? wellFormed(language);

/**
 * `Intl` refuses some tags that an operator can give a language, such as "en-us-east". This shortens those.
 * @param {string} tag
 */
function wellFormed(tag) {
  try {
    return Intl.getCanonicalLocales(tag)[0];
  } catch {
    return tag.split("-")[0];
  }
}

/**
 * Splits a message into its texts and the values of its variables.
 * @template Value
 * @param {string} id
 * @param {Record<string, Value>} values
 */
function partsOf(id, values) {
  const parts = (MESSAGES[id] ?? id).split(/\{(\w+)\}/);
  return parts.map((part, index) => (index % 2 ? values[part] : part));
}

/**
 * A message as text.
 * @param {string} id
 * @param {Record<string, string | number>} [values]
 */
export const t = (id, values = {}) => partsOf(id, values).join("");

/**
 * A message whose variables are elements, such as links or times.
 * @param {string} id
 * @param {Record<string, Child>} values
 * @returns {Child}
 */
export const richMessage = (id, values) => partsOf(id, values);
