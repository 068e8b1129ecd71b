import { heading, note } from "../lib/blocks.js";
import { h, link } from "../lib/dom.js";
import { badge, code, exactTime, isInFile, prose } from "../lib/format.js";
import { searchableList } from "../lib/list.js";

export const REFUSALS = {
  When: (refusal) => [exactTime(refusal.at), h("div.soft", code(refusal.request_id))],
  Client: (refusal) => [refusal.client_id && link(refusal.client_id, "/admin/clients", { q: refusal.client_id }), h("div.soft", refusal.ip)],
  Error: (refusal) => [badge(refusal.error, refusal.status >= 500 ? "bad" : "warn"), h("div.soft", `${refusal.method} ${refusal.path}, ${refusal.status}`)],
  Reason: (refusal) => [prose(refusal.reason), refusal.source && h("div.soft", isInFile(refusal.source) ? ["Decided by ", code(refusal.source)] : `Origin: ${refusal.source}`)],
};

export async function refusals() {
  return [
    heading("Why was this refused?", { lead: "A caller is told little. The precise reason is here, under the reply's X-Request-Id." }),
    await searchableList({
      path: "/api/refusals",
      search: "Request id, client or reason",
      cells: REFUSALS,
      whenEmpty: "Nothing was refused lately.",
      next: (last) => ({ before: last.id }),
    }),
    note("The last 10,000 are kept for three days. Of a flood, only a sample is: the log has them all."),
  ];
}
