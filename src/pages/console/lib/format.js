// Formats times, counts and labels for display.
import { h } from "./dom.js";

const UNITS = [["year", 31_536_000], ["month", 2_592_000], ["day", 86_400], ["hour", 3600], ["minute", 60]];
const relative = new Intl.RelativeTimeFormat("en");

/** Takes Unix seconds, or one of the APIs' dates. */
const dateOf = (moment) => new Date(typeof moment === "number" ? moment * 1000 : moment.replace("+0000", "Z"));

export function exactTime(moment) {
  if (!moment) return null;
  const date = dateOf(moment);
  return h("time", { datetime: date.toISOString() }, date.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" }));
}

export function time(moment) {
  if (!moment) return null;
  const date = dateOf(moment);
  const seconds = (date - Date.now()) / 1000;
  const [unit, size] = UNITS.find(([, least]) => Math.abs(seconds) >= least * 0.99) ?? [];
  const words = unit ? relative.format(Math.round(seconds / size), unit) : seconds > 5 ? "within a minute" : "just now";
  return h("time", { datetime: date.toISOString(), title: date.toLocaleString() }, words);
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${text.endsWith(".") ? "" : "."}`;

export const code = (text) => (text ? h("code", text) : null);

/** Formats a message from the server. Text between backticks becomes code. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? code(part) : part));

export const chips = (words) => (words?.length ? h("span.chips", words.map((word) => h("code", word))) : null);

export const lines = (items) => (items?.length ? items.map((item) => h("div", item)) : null);

const TONES = {
  good: ["ok", "enabled", "signing", "healthy", "on"],
  bad: ["error", "disabled", "revoked", "silent", "down"],
  warn: ["waiting", "stopped", "failing", "off"],
};

export function badge(word, tone = Object.keys(TONES).find((name) => TONES[name].includes(word))) {
  return h(tone ? `span.badge.${tone}` : "span.badge", word);
}

export const isInFile = (origin) => /:\d+$/.test(origin);

export const origin = (text) => (isInFile(text) ? code(text) : text);
