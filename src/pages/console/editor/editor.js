// The page that creates or edits an object.
//
// Saving sends only what the admin changed, on top of the latest stored version. A key that was not touched therefore
// stays exactly as it is, even if somebody else has changed it meanwhile.
import { confirmed, copyable, finish } from "../lib/actions.js";
import { ApiError, get } from "../lib/api.js";
import { card, facts, heading, linkButton, note } from "../lib/blocks.js";
import { h, url } from "../lib/dom.js";
import { InvalidInput, form, readFields } from "../lib/form.js";
import { code, count, prose, sentence } from "../lib/format.js";
import { show } from "../lib/frame.js";
import { asText, isSameJson } from "./json.js";
import { changeList, warningList } from "./plan.js";
import { fieldsFor } from "./schema-fields.js";
import { secretFields, withSecretsAsList } from "./secret-fields.js";
import { CLIENTS, SECTIONS, pathOf, readObject, writeObject } from "./sections.js";

/** @import { Child, Config, Field, JsonSchema, Schemas, StoredObject } from "../../types.js" */
/** @import { Section } from "./sections.js" */

/** @typedef {Record<string, Field<unknown>>} Fields */

/**
 * The keys of a stored object, as the form has them.
 * @param {Section} section
 * @param {StoredObject} object
 */
const keysOf = (section, object) => (section === CLIENTS ? withSecretsAsList(object.config) : object.config);

/**
 * The keys that a new object starts with. They are the defaults of a config file, so that the form shows them.
 * @param {Section} section
 * @param {Schemas["DeclaredNames"]} declared
 * @returns {Config}
 */
function keysOfNew(section, declared) {
  return section === CLIENTS ? { grant_types: ["authorization_code"], scopes: declared.default_scopes, secrets: [] } : {};
}

/**
 * @param {Section} section
 * @param {JsonSchema} schema
 * @param {Config} config
 * @param {Schemas["DeclaredNames"]} declared
 * @returns {Fields}
 */
function buildFields(section, schema, config, declared) {
  const fields = fieldsFor(schema, config, declared);
  if (section !== CLIENTS) return fields;
  delete fields.secret;
  return { ...fields, ...secretFields(schema, config, fields.token_endpoint_auth_method) };
}

/**
 * Puts the common keys first. The others are in groups, which are folded unless the object has one of their keys.
 * @param {Section} section
 * @param {Fields} fields
 * @param {Config} config
 */
function layOut({ commonKeys, groups }, fields, config) {
  const listed = [...commonKeys, ...Object.values(groups).flat()];
  const otherKeys = Object.keys(fields).filter((key) => !listed.includes(key));
  /** @param {string[]} keys */
  const elements = (keys) => keys.map((key) => fields[key].element);

  const folded = Object.entries({ ...groups, "Other keys": otherKeys }).map(([title, keys]) => {
    const setCount = keys.filter((key) => config[key] !== undefined).length;
    const summary = h("summary", title, setCount > 0 && h("span.soft", ` · ${count(setCount, "key")} set`));
    return keys.length > 0 && h("details.group", { open: setCount > 0 }, summary, elements(keys));
  });
  return [elements(commonKeys), folded];
}

/**
 * Refuses to overwrite a key that somebody else has changed since the form showed it. The field then says what is
 * stored, and `shown` is updated, so that saving once more replaces it knowingly.
 * @param {Fields} fields
 * @param {Config} edits
 * @param {Config} shown
 * @param {Config} latest
 */
function refuseConflicts(fields, edits, shown, latest) {
  const conflicts = Object.keys(edits).filter((key) => !isSameJson(latest[key], shown[key]) && !isSameJson(latest[key], edits[key]));
  for (const key of conflicts) {
    const change = latest[key] === undefined ? "removed this key" : `changed this to \`${asText(latest[key])}\``;
    fields[key].showError(`Nothing was saved, because somebody ${change} after you opened the form. Save again to replace it with what you have here.`);
    shown[key] = latest[key];
  }
  if (conflicts.length > 0) throw new InvalidInput();
}

/**
 * Shows the plan if it cuts anybody off or makes anybody an admin, and returns whether to go on.
 * @param {Schemas["EditPlan"]} plan
 */
async function acceptsPlan(plan) {
  const givesAdmin = plan.changes.some((change) => change.gives_admin);
  if (!plan.restricts && !givesAdmin) return true;
  const lead = plan.restricts ? "This can take access away from clients or users." : "This gives the right to administer this server.";
  return confirmed("Save this change?", [h("p", lead), changeList(plan), warningList(plan.warnings)], "Save");
}

/**
 * Shows the secrets that were generated. The address becomes that of the client, so that a reload does not lead to an
 * empty form.
 * @param {StoredObject} client
 * @param {Schemas["NewSecret"][]} secrets
 */
function showNewSecrets(client, secrets) {
  const path = pathOf(CLIENTS, client);
  /** @param {boolean} areApiKeys */
  const values = (areApiKeys) => {
    const matching = secrets.filter(({ field }) => (field === "api_key") === areApiKeys);
    return matching.length > 0 && h("div.stack", matching.map(({ value }) => copyable(value)));
  };
  history.replaceState(null, "", url(path));
  show(
    heading(`The client ${client.name} is saved`, { back: [CLIENTS.title, "/admin/clients"] }),
    warningList(client.warnings),
    card(
      "Its credentials",
      facts({ "Client ID": code(client.name), Secret: values(false), "API key": values(true) }),
      note("Copy them now. This page is not shown again."),
      linkButton("Go to the client", path, "primary"),
    ),
  );
  scrollTo(0, 0);
}

/**
 * @param {Section} section
 * @param {StoredObject | null} old
 * @param {Config} config
 */
async function planAndSave(section, old, config) {
  const { plan } = await writeObject(section, old, config, { dry_run: true });
  if (old && plan?.total === 0) return finish("Nothing was changed.", pathOf(section, old));
  if (plan && !(await acceptsPlan(plan))) return;

  const { object, new_secrets: secrets } = await writeObject(section, old, config, { dry_run: false });
  if (!object) throw new ApiError(`The ${section.noun} was saved, but somebody deleted it at once.`, 404);
  if (secrets.length > 0) return showNewSecrets(object, secrets);
  return finish(`The ${section.noun} ${object.name} is saved.`, pathOf(section, object));
}

/**
 * @param {string} sectionName
 * @param {string} [id] The object to edit. Without it, the page creates one.
 * @returns {Promise<Child>}
 */
export async function editor(sectionName, id) {
  const section = SECTIONS[sectionName];
  const [schemas, stored] = await Promise.all([get("/api/config/schemas"), id ? readObject(section, Number(id)) : null]);
  const listPath = `/admin/${section.name}`;
  const top = heading(stored ? `Edit ${stored.name}` : `New ${section.noun}`, { back: [section.title, listPath] });
  if (stored?.read_only) {
    return [top, h("p.hint", prose(sentence(stored.read_only))), h("div.actions", linkButton(`Go to the ${section.noun}`, pathOf(section, stored)))];
  }

  const shown = { ...(stored ? keysOf(section, stored) : keysOfNew(section, schemas.declared)) };
  const fields = buildFields(section, schemas[section.name], shown, schemas.declared);
  // A field may not read a stored value back exactly, so an edit is a difference from what it read at first.
  const untouched = readFields(fields);

  /** @param {Config} values */
  const save = async (values) => {
    if (!stored) return planAndSave(section, null, values);
    const edits = Object.fromEntries(Object.entries(values).filter(([key, value]) => !isSameJson(value, untouched[key])));
    if (Object.keys(edits).length === 0) return finish("Nothing was changed.", pathOf(section, stored));

    const latest = await readObject(section, stored.id);
    refuseConflicts(fields, edits, shown, keysOf(section, latest));
    return planAndSave(section, latest, { ...keysOf(section, latest), ...edits });
  };

  const cancel = linkButton("Cancel", stored ? pathOf(section, stored) : listPath);
  const element = form(fields, "Save", save, { buttons: cancel, layout: layOut(section, fields, shown), saves: true });
  element.classList.add("editor");
  // The browser's own check cannot show its message in a field that is folded away or hidden.
  element.noValidate = true;
  return [top, stored?.origin === "built in" && h("p.hint", "This scope is built in. It can be edited, but not renamed."), card(null, element)];
}
