// The browsers in which the user is signed in.
import { dangerButton } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, heading, table } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, time } from "../lib/format.js";
import { t } from "../lib/messages.js";
import { forgetAll } from "../lib/storage.js";
import { browserName } from "./browsers.js";
import { keyed, liveList } from "./live-list.js";

/**
 * @import { Cells, Schemas } from "../../types.js"
 * @import { Perform } from "./live-list.js"
 */

/**
 * @param {Schemas["Session"]} session
 * @param {Perform} perform
 */
function signOutButton(session, perform) {
  const browser = browserName(session.user_agent);
  const effect = t("account-sign-out-effect");
  const confirmation = {
    name: browser,
    question: t("account-sign-out-question", { browser }),
    consequence: session.current ? `${t("account-sign-out-own")} ${effect}` : effect,
  };
  const end = () => call("delete", "/api/sessions/{sid}", { parameters: { sid: session.sid } });
  const signOut = async () => {
    if (!session.current) return perform(end, t("account-signed-out", { browser }));
    await end();
    forgetAll();
    location.reload();
  };
  return keyed(session.sid, dangerButton(t("account-sign-out"), confirmation, signOut));
}

/**
 * @param {Schemas["Session"][]} sessions
 * @param {Perform} perform
 */
function sessionTable(sessions, perform) {
  /** @type {Cells<Schemas["Session"]>} */
  const cells = {
    [t("account-browser")]: (session) => [
      browserName(session.user_agent),
      session.current && [" ", badge(t("account-this-browser"), "good")],
      h("div.soft", session.ip),
    ],
    [t("account-signed-in")]: (session) => time(session.created_at),
    [t("account-session-ends")]: (session) => time(session.expires_at),
    Actions: (session) => signOutButton(session, perform),
  };
  return card(null, table(cells, sessions, t("account-logins-none")));
}

export async function logins() {
  return [heading(t("account-logins"), { lead: t("account-logins-lead") }), await liveList(() => get("/api/sessions"), sessionTable)];
}
