// The refused requests, each with its exact reason.
import { get } from "../lib/api.js";
import { heading, note } from "../lib/blocks.js";
import { h, link, pageParameter } from "../lib/dom.js";
import { badge, code, count, exactTime, prose } from "../lib/format.js";
import { searchableList } from "../lib/list.js";

/** @import { Cells, ResponseOf } from "../../types.js" */

/** @typedef {ResponseOf<"get", "/api/refusals">[number]} Refusal */

/** @type {Record<string, string>} */
const SOURCES_OUTSIDE_FILES = {
  "the API": "a setting that was made through the API",
  "dynamic registration": "what the client registered",
  "built in": "a built-in setting",
};

/**
 * Says which declaration decided, if one did.
 * @param {string | null | undefined} source
 */
export const decidedBy = (source) => source && h("div.soft", "Decided by ", SOURCES_OUTSIDE_FILES[source] ?? code(source));

/** @param {Refusal} refusal */
function when(refusal) {
  // A search for one of the repeats shows its id, so that the row is recognised as the right one.
  const search = pageParameter("q") ?? "";
  const requestId = refusal.request_ids.find((id) => search.includes(id)) ?? refusal.request_id;
  const repeats = refusal.count > 1 && h("div.soft", h("strong", count(refusal.count, "time")), " since ", exactTime(refusal.first_at));
  return [exactTime(refusal.at), repeats, h("div.soft", code(requestId))];
}

/** @param {Refusal} refusal */
function client({ client_id: id, ip, ips }) {
  return [id && link(id, "/admin/clients/one", { name: id }), h("div.soft", ips.length > 1 ? `${ip} and other addresses` : ip)];
}

/** @param {Refusal} refusal */
function reason(refusal) {
  const mixed = refusal.reasons_differ && h("div.soft", "This is the latest of many different reasons. The log has each of them.");
  return [prose(refusal.reason), decidedBy(refusal.source), mixed];
}

/** @type {Cells<Refusal>} */
export const REFUSALS = {
  When: when,
  Client: client,
  Error: (refusal) => [badge(refusal.error, refusal.status >= 500 ? "bad" : "warn"), h("div.soft", `${refusal.method} ${refusal.path}, ${refusal.status}`)],
  Reason: reason,
};

export async function refusals() {
  return [
    heading("Why was this refused?", { lead: "A caller is told little. The exact reason is here, under the response's X-Request-Id." }),
    await searchableList({
      load: async ({ q, limit, cursor }) => ({ items: await get("/api/refusals", { query: { q, limit, before: cursor ? Number(cursor) : undefined } }) }),
      cursorOf: (refusal) => refusal.id,
      search: "Request id, client or reason",
      cells: REFUSALS,
      whenEmpty: "Nothing was refused lately.",
    }),
    note("The last 10,000 rows are kept for three days. Repeats share a row, which is found by the ids of its first 50 and its latest 50 requests. Search the log for any other id."),
  ];
}
