import { applications } from "./applications.js";
import { start } from "./frame.js";
import { logins } from "./logins.js";
import { registration } from "./registration.js";

const canRegister = document.body.dataset.registration !== "closed";

await start(
  { Applications: "/account", Logins: "/account/logins", ...(canRegister && { Register: "/account/register" }) },
  { "/account": applications, "/account/logins": logins, ...(canRegister && { "/account/register": registration }) },
);
