import { dangerButton, finish } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, heading, table } from "../lib/blocks.js";
import { h } from "../lib/dom.js";
import { badge, time } from "../lib/format.js";

// The order matters: a user agent string also names the browsers that follow its own here.
const BROWSERS = { Edge: /Edg\w*\//, Opera: /OPR\//, Firefox: /Firefox\/|FxiOS/, Chrome: /Chrome\/|CriOS/, Safari: /Safari\// };
const SYSTEMS = { Android: /Android/, iOS: /iPhone|iPad/, Windows: /Windows/, macOS: /Mac OS/, ChromeOS: /CrOS/, Linux: /Linux/ };

function device(agent) {
  const known = [BROWSERS, SYSTEMS].map((patterns) => Object.keys(patterns).find((name) => patterns[name].test(agent)));
  return known.filter(Boolean).join(" on ") || agent || "An unknown browser";
}

function signOut(login) {
  const name = device(login.user_agent);
  const consequence = `${login.current ? "This is the browser that you are using. " : ""}It has to sign in again, and the applications that ask for it are told. Their tokens end, except those with offline access.`;
  return dangerButton("Sign out", { question: `Sign out ${name}?`, consequence, name }, async () => {
    await call("DELETE", `/api/sessions/${encodeURIComponent(login.sid)}`);
    finish(`${name} is signed out.`);
  });
}

export async function logins() {
  const cells = {
    Browser: (login) => [device(login.user_agent), " ", login.current && badge("this one", "good"), h("div.soft", login.ip)],
    "Signed in": (login) => time(login.created_at),
    Ends: (login) => time(login.expires_at),
    Actions: signOut,
  };
  return [
    heading("Your logins", { lead: "The browsers in which you are signed in." }),
    card(null, table(cells, await get("/api/sessions"), "Your organisation's gateway signs you in, so there are none here.")),
  ];
}
