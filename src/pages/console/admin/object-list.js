// The list of clients, scopes, whitelist entries or blacklist entries.
import { asText, isMapping, itemsOf } from "../editor/json.js";
import { SECTIONS, pathOf } from "../editor/sections.js";
import { get } from "../lib/api.js";
import { heading, linkButton } from "../lib/blocks.js";
import { h, link } from "../lib/dom.js";
import { badge, chips, code, count, origin, prose, sentence } from "../lib/format.js";
import { searchableList } from "../lib/list.js";

/** @import { Cells, StoredObject } from "../../types.js" */
/** @import { Section } from "../editor/sections.js" */

const MAX_CHIPS = 5;

/** @param {unknown} names */
function firstChips(names) {
  const all = itemsOf(names).map(asText);
  return chips(all.length > MAX_CHIPS ? [...all.slice(0, MAX_CHIPS - 1), `+${all.length - MAX_CHIPS + 1}`] : all);
}

/** @param {unknown} text One text, or a text for each language. */
const inEnglish = (text) => asText(isMapping(text) ? (text.en ?? Object.values(text)[0]) : text);

/**
 * The columns between the name and the origin.
 * @type {Record<Section["name"], Cells<StoredObject>>}
 */
const COLUMNS = {
  clients: {
    // A grant type that is a URN is known by its last part.
    Grants: ({ config }) => chips(itemsOf(config.grant_types).map((name) => asText(name).replace(/^.*:/, ""))),
    Scopes: ({ config }) => firstChips(config.scopes),
  },
  scopes: { Description: ({ config }) => inEnglish(config.description), Audience: ({ config }) => code(asText(config.audience)) },
  whitelists: { Scopes: ({ config }) => firstChips(config.allowed_scopes) },
  blacklists: {},
};

/**
 * The name, and whatever keeps the object from working.
 * @param {Section} section
 * @param {StoredObject} object
 */
function nameCell(section, object) {
  const { name, state, reason, warnings, config } = object;
  const mark = state === "enabled" ? warnings.length > 0 && badge(count(warnings.length, "warning"), "warn") : badge(state, "bad");
  // The remedy follows the semicolon. The object's own page has it.
  const problem = reason ?? warnings.at(0)?.message.split("; ")[0];
  return [
    link(name, pathOf(section, object)),
    " ",
    mark,
    typeof config.client_name === "string" && h("div.soft", config.client_name),
    problem && h("div.problem", prose(sentence(problem))),
  ];
}

/** @param {string} sectionName */
export async function objectList(sectionName) {
  const section = SECTIONS[sectionName];
  const { name, title, noun, lead } = section;
  /** @type {Cells<StoredObject>} */
  const cells = { Name: (object) => nameCell(section, object), ...COLUMNS[name], Origin: (object) => origin(object.origin) };
  const list = await searchableList({
    load: ({ q, limit, cursor }) => get(`/api/config/${name}`, { query: { q, limit, after: Number(cursor ?? 0) } }),
    cursorOf: (/** @type {StoredObject} */ object) => object.id,
    search: name === "clients" ? "Search by id or name" : "Search by name",
    cells,
    whenEmpty: `There is no ${noun} yet.`,
  });
  return [heading(title, { lead, actions: [linkButton(`New ${noun}`, `/admin/${name}/new`, "primary")] }), list];
}
