// Formats times, counts and labels for display.
import { h } from "./dom.js";
import { locale, t } from "./messages.js";

/** @import { Child } from "../../types.js" */

/** @type {[Intl.RelativeTimeFormatUnit, number][]} */
const SECONDS_IN_UNIT = [["year", 31_536_000], ["month", 2_592_000], ["day", 86_400], ["hour", 3600], ["minute", 60]];
const relative = new Intl.RelativeTimeFormat(locale);
const absolute = new Intl.DateTimeFormat(locale, { dateStyle: "medium", timeStyle: "medium" });

/** @param {number | string} moment Unix seconds, or one of the APIs' dates. */
const dateOf = (moment) => new Date(typeof moment === "number" ? moment * 1000 : moment.replace("+0000", "Z"));

/**
 * A moment's date and time, as text.
 * @param {number | string} moment
 */
export const dateAndTime = (moment) => absolute.format(dateOf(moment));

/** @param {number | string | null | undefined} moment */
export function exactTime(moment) {
  if (!moment) return null;
  const date = dateOf(moment);
  return h("time", { datetime: date.toISOString() }, absolute.format(date));
}

/** @param {number} seconds How far in the future a moment is. It is negative for the past. */
function distanceInWords(seconds) {
  for (const [unit, size] of SECONDS_IN_UNIT) {
    // A lifetime of one hour reads "in 1 hour" right after it began, and not "in 60 minutes".
    if (Math.abs(seconds) >= size * 0.99) return relative.format(Math.round(seconds / size), unit);
  }
  return t(seconds > 5 ? "console-within-a-minute" : "console-just-now");
}

/**
 * A moment in words, as in "3 hours ago".
 * @param {number | string | null | undefined} moment
 */
export function time(moment) {
  if (!moment) return null;
  const date = dateOf(moment);
  const words = distanceInWords((date.getTime() - Date.now()) / 1000);
  return h("time", { datetime: date.toISOString(), title: absolute.format(date) }, words);
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun, plural = `${noun}s`) => `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;

/**
 * A message of the server as a sentence.
 * @param {string} text
 */
export const sentence = (text) => `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?!。]$/.test(text) ? "" : "."}`;

/** @param {string | null | undefined} text */
export const code = (text) => (text ? h("code", text) : null);

/**
 * Formats a message from the server. Text between backticks becomes code.
 * @param {string} text
 */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? code(part) : part));

/** @param {readonly string[] | null | undefined} words */
export const chips = (words) => (words?.length ? h("span.chips", words.map((word) => h("code", word))) : null);

/** @param {readonly Child[] | null | undefined} items */
export const lines = (items) => (items?.length ? items.map((item) => h("div", item)) : null);

/** @type {Record<string, string[]>} */
const WORDS_OF_TONE = {
  good: ["ok", "enabled", "signing", "healthy", "on"],
  bad: ["error", "disabled", "revoked", "silent", "down"],
  warn: ["waiting", "stopped", "failing", "off"],
};

/**
 * A state as a coloured label.
 * @param {string} word
 * @param {string} [tone] "good", "bad" or "warn". By default, the word decides.
 */
export function badge(word, tone = Object.keys(WORDS_OF_TONE).find((name) => WORDS_OF_TONE[name].includes(word))) {
  return h("span", { class: tone ? `badge ${tone}` : "badge" }, word);
}

/** @param {string} origin Where an object comes from, as in "clients.yaml:12" or "the API". */
export const isInFile = (origin) => /:\d+$/.test(origin);

/** @param {string} text */
export const origin = (text) => (isInFile(text) ? code(text) : text);
