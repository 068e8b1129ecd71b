// The list of users, and the page of one user.
import { get, send } from "../lib/api.js";
import { card, columns, empty, facts, fileNotice, heading } from "../lib/blocks.js";
import { h, link, pageParameter } from "../lib/dom.js";
import { badge, chips, code, isInFile, origin, prose, sentence, time } from "../lib/format.js";
import { searchableList } from "../lib/list.js";
import { stopNotice, userStopButtons } from "./stops.js";
import { yamlCard } from "./yaml.js";

/** @import { Cells, Schemas } from "../../types.js" */

/** @typedef {Schemas["User"]} User */

/**
 * A link to a user's page.
 * @param {string} sub
 * @param {string | null} [name] Without it, the link shows the `sub`.
 */
export const userLink = (sub, name) => link(name ?? sub, "/admin/users/one", { sub });

/** @param {User} row */
const originOf = (row) => (row.removed ? "Removed from the config" : origin(row.origin));

/** @type {Cells<User>} */
const CELLS = {
  User: (row) => [userLink(row.sub, row.display_name), row.display_name !== row.sub && h("div.soft", row.sub)],
  State: (row) => badge(row.state),
  Roles: (row) => chips(row.roles),
  Origin: originOf,
  "Last login": (row) => time(row.last_login),
};

/** @param {{ q?: string, limit: number, cursor?: string }} request */
async function loadUsers({ q, limit, cursor }) {
  const response = await send("get", "/api/users", { query: { q, limit, after: cursor } });
  /** @type {User[]} */
  const items = await response.json();
  return { items, total: Number(response.headers.get("x-total-count")) };
}

export async function users() {
  return [
    heading("Users", { lead: "The users in the config files, and those who have signed in through a provider or a plugin." }),
    await searchableList({ load: loadUsers, cursorOf: (row) => row.sub, search: "Search by name or email", cells: CELLS, whenEmpty: "There is no user yet." }),
  ];
}

/** @param {User} row */
function stopButtonsOf(row) {
  const isSelf = row.sub === document.body.dataset.sub;
  return userStopButtons({
    sub: row.sub,
    name: row.display_name,
    isDisabled: row.state === "disabled",
    disabling: `${isSelf ? "This is you: only another admin, or the command line, can let you back in. " : ""}They cannot sign in, and their tokens and sessions stop working at once.`,
    revoking: `${isSelf ? "This is you. " : ""}Their tokens, sessions and approvals end at once. They can sign in again.`,
  });
}

/** @param {User} row */
function removalNotice(row) {
  const stop = row.state === "disabled" && " If they return to the config, they stay disabled until you enable them.";
  return h("p.hint", "This user was removed from the config, and cannot sign in. They were last declared in ", code(row.origin), ".", stop);
}

export async function user() {
  const parameters = { sub: pageParameter("sub") ?? "" };
  if (!parameters.sub) return users();
  const row = await get("/api/users/{sub}", { parameters });
  const account = facts({
    Subject: code(row.sub),
    Roles: chips(row.roles) ?? "none",
    Origin: originOf(row),
    "Last login": time(row.last_login) ?? "none recorded",
    Events: link("In the audit trail", "/admin/audit", { user: row.sub }),
  });
  const claims = Object.entries(row.claims).map(([claim, value]) => [claim, typeof value === "string" ? value : code(JSON.stringify(value))]);
  const isDeclared = isInFile(row.origin) && !row.removed;
  return [
    heading(row.display_name, { back: ["Users", "/admin/users"], state: badge(row.state), actions: stopButtonsOf(row) }),
    stopNotice(row.stop),
    row.reason && h("p.notice", prose(sentence(row.reason))),
    row.removed && removalNotice(row),
    // Below a stop, "Change it there" would suggest that the file can undo the stop.
    isDeclared && row.state !== "disabled" && fileNotice(row.origin),
    columns(card("Account", account), card("Claims", claims.length ? facts(Object.fromEntries(claims)) : empty("There are none."))),
    isDeclared && (await yamlCard(get("/api/users/{sub}/config", { parameters }))),
  ];
}
