// Shows a plan: each change with its fields, and its effect on stored tokens.
import { note } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, code, count, isInFile, prose, sentence, time } from "../lib/format.js";
import { asText, isSameJson } from "./json.js";

/** @import { Child, Schemas } from "../../types.js" */

/** @param {Schemas["FieldChange"]} change */
function fieldChange({ field, before, after }) {
  /** @type {(values: unknown[], others: unknown[]) => string} */
  const missingFrom = (values, others) => values.filter((value) => !others.some((other) => isSameJson(value, other))).map(asText).join(", ");
  let removed = before === null ? "" : asText(before);
  let added = after === null ? "" : asText(after);
  if (Array.isArray(before) && Array.isArray(after)) {
    const [lost, gained] = [missingFrom(before, after), missingFrom(after, before)];
    // Lists that differ only in their order are shown whole.
    if (lost || gained) [removed, added] = [lost, gained];
  }
  return h("li", `${field}: `, removed && h("del", removed), " ", added && h("ins", added));
}

/** @param {Schemas["AffectedTokens"]} affected */
function describeTokens({ tokens, grants, users }) {
  const owners = grants > 0 ? `, in ${count(grants, "grant")} of ${count(users, "user")}` : "";
  return `${count(tokens, "stored token")}${owners}`;
}

/**
 * @param {Schemas["Impact"]} impact
 * @param {string} kind
 * @returns {Child}
 */
function describeImpact(impact, kind) {
  const effects = Object.entries({ "Cuts off": impact.cuts_off, "Takes scopes from": impact.narrows, "Brings back": impact.revives, "Gives scopes back to": impact.restores });
  const sentences = effects.filter(([, affected]) => affected.tokens > 0).map(([verb, affected]) => h("strong", `${verb} ${describeTokens(affected)}. `));
  return h(
    "p.impact",
    sentences.length > 0 ? sentences : "No stored token is affected. ",
    impact.uncounted_jwts && "The JWTs that the client got for itself are not stored, so they are not counted. ",
    kind === "client" && (impact.last_used ? ["The client was last used ", time(impact.last_used), ". "] : "No use of the client is on record. "),
    impact.removed_secret_last_used && ["A secret that it loses was last used ", time(impact.removed_secret_last_used), "."],
  );
}

/** @param {Schemas["ReviewedChange"]} change */
function changeItem({ action, kind, name, origin, widens, gives_admin: givesAdmin, fields, reason, impact }) {
  const warning = givesAdmin ? badge("gives admin", "bad") : widens && badge("widens access", "warn");
  return h(
    "li",
    h("p", badge(action), ` ${kind.replace("_", " ")} `, h("strong", name), " ", warning, " ", isInFile(origin) && h("span.soft", code(origin))),
    action !== "remove" && fields.length > 0 && h("ul.fields", fields.map(fieldChange)),
    reason && h("p.impact", action === "enable" ? "It was disabled because " : "Because ", prose(reason), "."),
    impact && describeImpact(impact, kind),
  );
}

/** @param {Pick<Schemas["EditPlan"], "total" | "changes">} plan */
export function changeList({ total, changes }) {
  return [h("ul.plan", changes.map(changeItem)), total > changes.length && note(`And ${count(total - changes.length, "more change")}.`)];
}

/** @param {readonly Schemas["EntryWarning"][]} warnings */
export function warningList(warnings) {
  return warnings.map(({ field, message }) => h("p.hint", code(field), " ", prose(sentence(message))));
}
