import { get } from "./api.js";
import { card, columns, empty, facts, fileNotice, heading } from "./blocks.js";
import { h, link } from "./dom.js";
import { badge, chips, code, isInFile, origin, time } from "./format.js";
import { searchableList } from "./list.js";
import { stopButtons } from "./stops.js";
import { yamlCard } from "./yaml.js";

export const userLink = (sub, label = sub) => link(label, "/admin/users/one", { sub });

export async function users() {
  const cells = {
    User: (own) => [userLink(own.sub, own.username ?? own.sub), own.username && own.username !== own.sub && h("div.soft", own.sub)],
    State: (own) => badge(own.state),
    Roles: (own) => chips(own.roles),
    Origin: (own) => origin(own.origin),
    "Last login": (own) => time(own.last_login),
  };
  return [
    heading("Users", { lead: "Those of the files, and those who have signed in through a provider or a plugin." }),
    await searchableList({ path: "/api/users", search: "Search by name or email", cells, whenEmpty: "There is no user yet.", next: (last) => ({ after: last.sub }) }),
  ];
}

export async function user() {
  const path = `/api/users/${encodeURIComponent(new URLSearchParams(location.search).get("sub"))}`;
  const own = await get(path);
  const name = own.username ?? own.sub;
  const isSelf = own.sub === document.body.dataset.sub;
  const actions = stopButtons(path, name, own.state === "disabled", {
    disabling: `${isSelf ? "This is you: only another admin, or the command line, can let you back in. " : ""}They cannot sign in, and their tokens and logins stop working at once.`,
    revoking: `${isSelf ? "This is you. " : ""}Their tokens, logins and approvals end at once. They can sign in again.`,
  });
  const claims = Object.entries(own.claims).map(([claim, value]) => [claim, typeof value === "string" ? value : code(JSON.stringify(value))]);
  return [
    heading(name, { back: ["Users", "/admin/users"], state: badge(own.state), actions }),
    fileNotice(own.origin),
    columns(
      card("Account", facts({ Subject: code(own.sub), Roles: chips(own.roles) ?? "none", Origin: origin(own.origin), "Last login": time(own.last_login), Changes: link("In the audit trail", "/admin/audit", { q: own.sub }) })),
      card("Claims", claims.length ? facts(Object.fromEntries(claims)) : empty("There are none.")),
    ),
    isInFile(own.origin) && (await yamlCard(path)),
  ];
}
