import { heading } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { code, exactTime } from "../lib/format.js";
import { searchableList } from "../lib/list.js";

const CELLS = {
  When: (event) => exactTime(event.at),
  Action: (event) => h("strong", event.action),
  Target: (event) => [code(event.target), event.detail && h("div.soft", event.detail)],
  By: (event) => [event.by || "a stranger", h("div.soft", [event.via, event.through && `through ${event.through}`, event.ip].filter(Boolean).join(", "))],
};

export async function audit() {
  return [
    heading("Audit trail", { lead: "Who changed or revoked what." }),
    await searchableList({
      path: "/api/audit",
      search: "An exact action, target or actor",
      cells: CELLS,
      whenEmpty: "Nothing has changed lately.",
      next: (last) => ({ before: last.id }),
    }),
  ];
}
