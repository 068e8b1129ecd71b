// The building blocks of pages: headings, cards and tables.
import { h, link } from "./dom.js";
import { code, isInFile } from "./format.js";

/** `back` is the label and the path of the list that the page belongs to. */
export function heading(title, { lead, back, state, actions = [] } = {}) {
  return h(
    "div.heading",
    h("div", back && h("p.back", link(...back)), h("div.title", h("h1", title), state), lead && h("p.lead", lead)),
    actions.some(Boolean) && h("div.actions", actions),
  );
}

export const card = (title, ...contents) => h("section.card", title && h("h2", title), contents);

export const columns = (...cards) => h("div.columns", cards);

export const note = (...contents) => h("p.note", contents);

export const empty = (text) => h("p.empty", text);

/** Leaves out the facts that have no value. */
export function facts(pairs) {
  const known = Object.entries(pairs).filter(([, value]) => value || value === 0);
  return h("dl.facts", known.map(([name, value]) => [h("dt", name), h("dd", value)]));
}

/** `cells` maps each column's title to what an item shows there. */
export function table(cells, items, whenEmpty) {
  if (!items.length) return empty(whenEmpty);
  const titles = Object.keys(cells).map((title) => h("th", { scope: "col" }, title === "Actions" ? h("span.unseen", title) : title));
  return h("table", h("thead", h("tr", titles)), h("tbody", rows(cells, items)));
}

export function rows(cells, items) {
  const cell = (item, [title, show]) => h("td", { "data-title": title }, show(item));
  return items.map((item) => h("tr", Object.entries(cells).map((column) => cell(item, column))));
}

export const linkButton = (label, path, style = "") => {
  const button = link(label, path);
  button.className = `button ${style}`;
  return button;
};

export const fileNotice = (origin) => isInFile(origin) && h("p.hint", "Declared in ", code(origin), ". Change it there.");
