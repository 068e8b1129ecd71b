// The page of one client, scope, whitelist entry or blacklist entry.
import { asText, isMapping } from "../editor/json.js";
import { changeList, warningList } from "../editor/plan.js";
import { CLIENTS, SECTIONS, deleteObject, findId, pathOf, readObject } from "../editor/sections.js";
import { button, confirmed, finish } from "../lib/actions.js";
import { ApiError, get } from "../lib/api.js";
import { card, columns, facts, fileNotice, heading, linkButton } from "../lib/blocks.js";
import { h, outsideLink, pageParameter } from "../lib/dom.js";
import { badge, chips, code, isInFile, lines, prose, sentence, time } from "../lib/format.js";
import { clientParts } from "./client-parts.js";
import { yamlCard } from "./yaml.js";

/** @import { Child, Config, StoredObject } from "../../types.js" */
/** @import { Section } from "../editor/sections.js" */

/** The keys that a client's page shows with their last use, and not among the settings. */
const SECRET_KEYS = ["secret", "secrets", "api_key"];

/** The keys whose value is text for people. */
const PROSE_KEY = /^(client_name|(structured\.)?description(\..*)?)$/;

/**
 * @param {string} key
 * @param {unknown} value
 * @returns {Child}
 */
function describeValue(key, value) {
  if (Array.isArray(value) && value.length === 0) return h("span.soft", "none");
  if (Array.isArray(value)) return key.endsWith("_uris") ? lines(value.map((uri) => code(asText(uri)))) : chips(value.map(asText));
  if (PROSE_KEY.test(key)) return h("span.prose", asText(value));
  if (key.endsWith("_uri")) return outsideLink(asText(value));
  return h("code", asText(value) || '""');
}

/**
 * The keys with their values. A nested key has a dotted name.
 * @param {Config} config
 * @returns {[string, Child][]}
 */
function flattened(config, prefix = "") {
  return Object.entries(config).flatMap(([key, value]) => {
    const hasKeys = isMapping(value) && Object.keys(value).length > 0;
    return hasKeys ? flattened(value, `${prefix}${key}.`) : [[prefix + key, describeValue(prefix + key, value)]];
  });
}

/**
 * @param {Section} section
 * @param {StoredObject} object
 */
function settings({ commonKeys }, { config }) {
  const keys = [...new Set([...commonKeys, ...Object.keys(config)])].filter((key) => key in config && !SECRET_KEYS.includes(key));
  const list = facts(Object.fromEntries(flattened(Object.fromEntries(keys.map((key) => [key, config[key]])))));
  list.classList.add("keys");
  return card("Settings", list);
}

/**
 * A button that shows the plan for deleting the object, and then deletes it.
 * @param {Section} section
 * @param {StoredObject} object
 */
function deleteButton(section, object) {
  const remove = async () => {
    const { plan } = await deleteObject(section, object, { dry_run: true });
    const consequence = [h("p", section.deletion, " This cannot be undone."), plan && changeList(plan)];
    if (!(await confirmed(`Delete the ${section.noun} ${object.name}?`, consequence, "Delete"))) return;
    await deleteObject(section, object, { dry_run: false });
    await finish(`The ${section.noun} ${object.name} is deleted.`, `/admin/${section.name}`);
  };
  /** @param {unknown} error */
  const reloadIfOutdated = (error) => {
    if (error instanceof ApiError && error.status === 412) return finish(`Nothing was deleted, because somebody has changed this ${section.noun}. This is its latest version.`);
    if (error instanceof ApiError && error.status === 404) return finish(`The ${section.noun} ${object.name} was already deleted.`, `/admin/${section.name}`);
    throw error;
  };
  return button("Delete", () => remove().catch(reloadIfOutdated), ".danger");
}

/**
 * @param {string} sectionName
 * @param {string} [id] Without it, the parameter `name` of the page says which object to show.
 */
export async function objectPage(sectionName, id) {
  const section = SECTIONS[sectionName];
  const object = await readObject(section, id ? Number(id) : await findId(section, pageParameter("name") ?? ""));
  const [client, yaml] = await Promise.all([
    section === CLIENTS ? clientParts(object) : null,
    yamlCard(get(`/api/${section.yamlRoute}/{id}/config`, { parameters: { id: object.id } })),
  ]);

  const actions = [!object.read_only && linkButton("Edit", `${pathOf(section, object)}/edit`), client?.stopButtons, object.deletable && deleteButton(section, object)];
  const title = asText(object.config.client_name).trim() || object.name;
  const lead = !isInFile(object.origin) && [`Origin: ${object.origin}. `, object.deletable && ["Created ", time(object.created_at), "."]];
  const state = client && badge(object.state, object.state === "enabled" ? "good" : "bad");
  return [
    heading(title, { back: [section.title, `/admin/${section.name}`], lead, state, actions }),
    client?.stopNotice,
    object.reason && h("p.notice", prose(sentence(object.reason))),
    warningList(object.warnings),
    isInFile(object.origin) ? fileNotice(object.origin) : object.read_only && h("p.hint", sentence(object.read_only)),
    columns(settings(section, object), client ? client.use : yaml),
    client && [client.refusals, columns(client.requestToTry, yaml)],
  ];
}
