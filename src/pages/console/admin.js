import { audit } from "./audit.js";
import { editClient } from "./client-form.js";
import { client, clients } from "./clients.js";
import { data } from "./data.js";
import { entries, entry } from "./entries.js";
import { start } from "./frame.js";
import { inspector } from "./inspector.js";
import { overview } from "./overview.js";
import { refusals } from "./refusals.js";
import { user, users } from "./users.js";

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
