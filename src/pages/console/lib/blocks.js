// The building blocks of pages: headings, cards and tables.
import { h, link } from "./dom.js";
import { code, isInFile } from "./format.js";
import { t } from "./messages.js";

/** @import { Cells, Child } from "../../types.js" */

/**
 * The top of a page. `back` is the label and the path of the list that the page belongs to.
 * @param {string} title
 * @param {{ lead?: Child, back?: [string, string], state?: Child, actions?: Child[] }} [parts]
 */
export function heading(title, { lead, back, state, actions = [] } = {}) {
  return h(
    "div.heading",
    h("div", back && h("p.back", link(...back)), h("div.title", h("h1", title), state), lead && h("p.lead", lead)),
    actions.some(Boolean) && h("div.actions", actions),
  );
}

/**
 * @param {string | null} title
 * @param {Child[]} contents
 */
export const card = (title, ...contents) => h("section.card", title && h("h2", title), contents);

/** @param {Child[]} cards */
export const columns = (...cards) => h("div.columns", cards);

/** @param {Child[]} contents */
export const note = (...contents) => h("p.note", contents);

/** @param {Child} text */
export const empty = (text) => h("p.empty", text);

/**
 * A list of names and values. The facts that have no value are left out.
 * @param {Record<string, Child>} pairs
 */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return h("dl.facts", known.map(([name, value]) => [h("dt", name), h("dd", value)]));
}

/**
 * @template Item
 * @param {Cells<Item>} cells
 * @param {readonly Item[]} items
 * @param {string} [whenEmpty]
 */
export function table(cells, items, whenEmpty) {
  if (!items.length) return empty(whenEmpty);
  const titles = Object.keys(cells).map((title) => h("th", { scope: "col" }, title === "Actions" ? h("span.unseen", t("console-actions")) : title));
  return h("table", h("thead", h("tr", titles)), h("tbody", rows(cells, items)));
}

/**
 * @template Item
 * @param {Cells<Item>} cells
 * @param {readonly Item[]} items
 */
export function rows(cells, items) {
  return items.map((item) => {
    const row = Object.entries(cells).map(([title, show]) => h("td", { "data-title": title }, show(item)));
    return h("tr", row);
  });
}

/**
 * A link that looks like a button.
 * @param {string} label
 * @param {string} path
 */
export function linkButton(label, path, style = "") {
  const button = link(label, path);
  button.className = `button ${style}`;
  return button;
}

/**
 * Says where to change an object, if a config file declares it.
 * @param {string} origin
 */
export const fileNotice = (origin) => isInFile(origin) && h("p.hint", "Declared in ", code(origin), ". Change it there.");
