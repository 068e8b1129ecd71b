// The audit trail: all of it, or the events about the user whom the URL names.
import { get } from "../lib/api.js";
import { heading } from "../lib/blocks.js";
import { h, link, pageParameter } from "../lib/dom.js";
import { code, exactTime } from "../lib/format.js";
import { searchableList } from "../lib/list.js";
import { userLink } from "./users.js";

/** @import { Cells, ResponseOf } from "../../types.js" */

/** @typedef {ResponseOf<"get", "/api/audit">[number]} AuditEvent */

/** @type {Record<string, string>} */
const CHANNELS = { api: "the API", protocol: "an OAuth endpoint", registration: "dynamic registration", command: "the command line", server: "the server" };

/** @param {AuditEvent} event */
function target({ action, target: name, detail, user, user_name: userName, by, by_name: byName }) {
  if (action === "tokens.revoke" && detail === "everybody") return "Every client and user";
  // The detail of this action only repeats the kind of its target.
  const more = action !== "tokens.revoke" && detail && h("div.soft", detail);
  if (name === user) return [userLink(user, userName), userName && userName !== user && h("div.soft", user), more];
  if (name === by && byName) return [userLink(by, byName), more];
  return [code(name), user && h("div", "for ", userLink(user, userName)), more];
}

/** @param {AuditEvent} event */
function actor(event) {
  const sub = event.by_name && event.by_name !== event.by && event.by;
  const how = [CHANNELS[event.via] ?? event.via, event.through && `with a token of ${event.through}`, event.ip && `from ${event.ip}`];
  const who = event.by_name ? userLink(event.by, event.by_name) : event.by || "an unauthenticated caller";
  return [who, sub && h("div.soft", sub), h("div.soft", `via ${how.filter(Boolean).join(", ")}`)];
}

/** @type {Cells<AuditEvent>} */
const CELLS = {
  When: (event) => exactTime(event.at),
  Action: (event) => h("strong", event.action),
  Target: target,
  By: actor,
};

/** @param {string} sub */
async function aboutUser(sub) {
  // The trail outlasts a user who was removed.
  const user = await get("/api/users/{sub}", { parameters: { sub } }).catch(() => null);
  const name = user ? userLink(sub, user.display_name) : code(sub);
  return ["What was done to, or by, ", name, ". ", link("Show every event", "/admin/audit")];
}

export async function audit() {
  const user = pageParameter("user") ?? undefined;
  return [
    heading("Audit trail", { lead: user ? await aboutUser(user) : "Who changed or revoked what." }),
    await searchableList({
      load: async ({ q, limit, cursor }) => ({ items: await get("/api/audit", { query: { q, limit, user, before: cursor ? Number(cursor) : undefined } }) }),
      cursorOf: (event) => event.id,
      search: "Action, name or request id",
      cells: CELLS,
      whenEmpty: user ? "The trail has no event about this user." : "Nothing has changed lately.",
    }),
  ];
}
