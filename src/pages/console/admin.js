import { audit } from "./admin/audit.js";
import { editClient } from "./admin/client-form.js";
import { client, clients } from "./admin/clients.js";
import { data } from "./admin/data.js";
import { entries, entry } from "./admin/entries.js";
import { start } from "./lib/frame.js";
import { inspector } from "./admin/inspector.js";
import { overview } from "./admin/overview.js";
import { refusals } from "./admin/refusals.js";
import { user, users } from "./admin/users.js";

const SECTIONS = {
  Overview: "/admin",
  Clients: "/admin/clients",
  Scopes: "/admin/scopes",
  Whitelists: "/admin/whitelists",
  Blacklists: "/admin/blacklists",
  Users: "/admin/users",
  Refusals: "/admin/refusals",
  "Token inspector": "/admin/inspector",
  "Audit trail": "/admin/audit",
  "Export and import": "/admin/data",
};

await start(SECTIONS, {
  "/admin": overview,
  "/admin/clients": clients,
  "/admin/clients/new": editClient,
  "/admin/clients/(\\d+)": client,
  "/admin/clients/(\\d+)/edit": editClient,
  "/admin/(scopes|whitelists|blacklists)": entries,
  "/admin/(scopes|whitelists|blacklists)/(?:new|(\\d+))": entry,
  "/admin/users": users,
  "/admin/users/one": user,
  "/admin/refusals": refusals,
  "/admin/inspector": inspector,
  "/admin/audit": audit,
  "/admin/data": data,
});
