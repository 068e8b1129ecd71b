import { get } from "../lib/api.js";
import { card, columns, empty, facts, fileNotice, heading } from "../lib/blocks.js";
import { h, link } from "../lib/dom.js";
import { badge, chips, code, isInFile, origin, time } from "../lib/format.js";
import { searchableList } from "../lib/list.js";
import { stopButtons } from "./stops.js";
import { yamlCard } from "./yaml.js";

export const userLink = (sub, label = sub) => link(label, "/admin/users/one", { sub });

export async function users() {
  const cells = {
    User: (row) => [userLink(row.sub, row.username ?? row.sub), row.username && row.username !== row.sub && h("div.soft", row.sub)],
    State: (row) => badge(row.state),
    Roles: (row) => chips(row.roles),
    Origin: (row) => origin(row.origin),
    "Last login": (row) => time(row.last_login),
  };
  return [
    heading("Users", { lead: "Those of the files, and those who have signed in through a provider or a plugin." }),
    await searchableList({ path: "/api/users", search: "Search by name or email", cells, whenEmpty: "There is no user yet.", next: (last) => ({ after: last.sub }) }),
  ];
}

export async function user() {
  const path = `/api/users/${encodeURIComponent(new URLSearchParams(location.search).get("sub"))}`;
  const row = await get(path);
  const name = row.username ?? row.sub;
  const isSelf = row.sub === document.body.dataset.sub;
  const actions = stopButtons(path, name, row.state === "disabled", {
    disabling: `${isSelf ? "This is you: only another admin, or the command line, can let you back in. " : ""}They cannot sign in, and their tokens and logins stop working at once.`,
    revoking: `${isSelf ? "This is you. " : ""}Their tokens, logins and approvals end at once. They can sign in again.`,
  });
  const claims = Object.entries(row.claims).map(([claim, value]) => [claim, typeof value === "string" ? value : code(JSON.stringify(value))]);
  return [
    heading(name, { back: ["Users", "/admin/users"], state: badge(row.state), actions }),
    fileNotice(row.origin),
    columns(
      card("Account", facts({ Subject: code(row.sub), Roles: chips(row.roles) ?? "none", Origin: origin(row.origin), "Last login": time(row.last_login), Changes: link("In the audit trail", "/admin/audit", { q: row.sub }) })),
      card("Claims", claims.length ? facts(Object.fromEntries(claims)) : empty("There are none.")),
    ),
    isInFile(row.origin) && (await yamlCard(path)),
  ];
}
