import { applications } from "./account/applications.js";
import { start } from "./lib/frame.js";
import { logins } from "./account/logins.js";
import { registration } from "./account/registration.js";

const canRegister = document.body.dataset.registration !== "closed";

await start(
  { Applications: "/account", Logins: "/account/logins", ...(canRegister && { Register: "/account/register" }) },
  { "/account": applications, "/account/logins": logins, ...(canRegister && { "/account/register": registration }) },
);
