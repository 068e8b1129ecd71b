import { heading, note } from "./blocks.js";
import { h, link } from "./dom.js";
import { badge, code, exactTime, isInFile, prose } from "./format.js";
import { searchableList } from "./list.js";

export const REFUSALS = {
  When: (own) => [exactTime(own.at), h("div.soft", code(own.request_id))],
  Client: (own) => [own.client_id && link(own.client_id, "/admin/clients", { q: own.client_id }), h("div.soft", own.ip)],
  Error: (own) => [badge(own.error, own.status >= 500 ? "bad" : "warn"), h("div.soft", `${own.method} ${own.path}, ${own.status}`)],
  Reason: (own) => [prose(own.reason), own.source && h("div.soft", isInFile(own.source) ? ["Decided by ", code(own.source)] : `Origin: ${own.source}`)],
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
