// JSON values of the config, such as a client's `claims`.

/**
 * Parses JSON, and keeps each number as it is written. JavaScript would round 9007199254740993, and write 1.0 as 1.
 * @param {string} text
 * @returns {unknown}
 */
export function parseExactly(text) {
  return JSON.parse(text, (_, value, context) => {
    const isAltered = typeof value === "number" && context?.source !== undefined && context.source !== String(value);
    return isAltered ? JSON.rawJSON(context.source ?? "") : value;
  });
}

/**
 * @param {unknown} left
 * @param {unknown} right
 */
export const isSameJson = (left, right) => JSON.stringify(left) === JSON.stringify(right);

/**
 * @param {unknown} value
 * @returns {value is Record<string, unknown>}
 */
export const isMapping = (value) => value instanceof Object && Object.getPrototypeOf(value) === Object.prototype;

/**
 * The number of keys in all objects of a valid JSON text.
 * @param {string} text
 */
export function countKeys(text) {
  // Each match is a string, and the colon after it if it is a key.
  const strings = text.matchAll(/"(?:[^"\\]|\\.)*"(\s*:)?/g);
  return [...strings].filter(([, colon]) => colon).length;
}

/**
 * The items of a list. A value that is not a list is its only item, as in a config file.
 * @param {unknown} value
 * @returns {unknown[]}
 */
export const itemsOf = (value) => (value === undefined || value === null ? [] : [value].flat());

/**
 * A value as text. A string has no quotes.
 * @param {unknown} value
 */
export const asText = (value) => (typeof value === "string" ? value : (JSON.stringify(value) ?? ""));
