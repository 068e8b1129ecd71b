// The revisions that were served, each with its plan.
import { card, empty, note } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, code, count, origin, time } from "../lib/format.js";

const SHOWN_AT_FIRST = 5;

export const revisionName = (hash) => code(hash?.slice(0, 12));

const value = (item) => (typeof item === "string" ? item : JSON.stringify(item));

function fieldChange({ field, before, after }) {
  return h("li", `${field}: `, before !== null && h("del", value(before)), " ", after !== null && h("ins", value(after)));
}

function change({ action, kind, name, origin: where, widens, gives_admin: givesAdmin, fields }) {
  const warning = givesAdmin ? badge("gives admin", "bad") : widens && badge("widens access", "warn");
  return h(
    "li",
    h("p", badge(action), ` ${kind.replace("_", " ")} `, h("strong", name), " ", warning, " ", h("span.soft", origin(where))),
    fields.length > 0 && h("ul.fields", fields.map(fieldChange)),
  );
}

function revision({ revision: hash, applied_at: at, applied_by: by, commit, plan }, index) {
  const { total = 0, changes = [] } = plan ?? {};
  const summary = h(
    "summary",
    revisionName(hash),
    index === 0 && badge("served", "good"),
    h("span", count(total, "change")),
    h("span.soft", time(at), ` by ${by}`, commit && [", commit ", code(commit.slice(0, 10))]),
  );
  const details = h("details.revision", summary);
  const list = () => details.append(h("ul.plan", changes.map(change)), total > changes.length ? note(`And ${total - changes.length} more.`) : "");
  details.addEventListener("toggle", list, { once: true });
  return details;
}

export function history(revisions) {
  const all = revisions.map(revision);
  const older = all.splice(SHOWN_AT_FIRST);
  return card(
    "Revisions",
    all.length ? all : empty("No config has been applied yet."),
    older.length > 0 && h("details.revision", h("summary", count(older.length, "older revision")), older),
  );
}
