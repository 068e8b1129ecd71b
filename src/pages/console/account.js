// The account page: its menu and its routes.
import { applications } from "./account/applications.js";
import { logins } from "./account/logins.js";
import { registration } from "./account/registration.js";
import { start } from "./lib/frame.js";
import { t } from "./lib/messages.js";

const REGISTRATION_PATH = "/account/register";

const sections = { [t("account-menu-applications")]: "/account", [t("account-menu-logins")]: "/account/logins" };
if ("offersRegistration" in document.body.dataset || location.pathname.endsWith(REGISTRATION_PATH)) {
  sections[t("account-menu-register")] = REGISTRATION_PATH;
}

await start(sections, { "/account": applications, "/account/logins": logins, [REGISTRATION_PATH]: registration });
