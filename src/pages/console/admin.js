// The admin console: its menu, and the page for each path.
import { audit } from "./admin/audit.js";
import { data } from "./admin/data.js";
import { inspector } from "./admin/inspector.js";
import { objectList } from "./admin/object-list.js";
import { objectPage } from "./admin/object-page.js";
import { overview } from "./admin/overview.js";
import { refusals } from "./admin/refusals.js";
import { user, users } from "./admin/users.js";
import { editor } from "./editor/editor.js";
import { start } from "./lib/frame.js";

const CONFIG_SECTION = "/admin/(clients|scopes|whitelists|blacklists)";

const MENU = {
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

await start(MENU, {
  "/admin": overview,
  [CONFIG_SECTION]: objectList,
  [`${CONFIG_SECTION}/new`]: editor,
  [`${CONFIG_SECTION}/one`]: objectPage,
  [`${CONFIG_SECTION}/(\\d+)`]: objectPage,
  [`${CONFIG_SECTION}/(\\d+)/edit`]: editor,
  "/admin/users": users,
  "/admin/users/one": user,
  "/admin/refusals": refusals,
  "/admin/inspector": inspector,
  "/admin/audit": audit,
  "/admin/data": data,
});
