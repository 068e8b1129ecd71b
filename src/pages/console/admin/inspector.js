import { dangerButton, toast } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { card, facts, heading, note } from "../lib/blocks.js";
import { fill, h, link } from "../lib/dom.js";
import { areaField, form } from "../lib/form.js";
import { badge, chips, exactTime, sentence } from "../lib/format.js";
import { userLink } from "./users.js";

const KINDS = { access: "An access token", refresh: "A refresh token", id: "An ID token", code: "An authorization code" };

const json = (title, value) => value && [h("h3", title), h("pre", JSON.stringify(value, null, 2))];

const moment = (seconds) => Number.isFinite(seconds) && Math.abs(seconds) < 1e12 && exactTime(seconds);

function revokeButton(found, revoke) {
  const whose = `${found.client_id ?? "Its client"}${found.user ? `, for ${found.user},` : ""}`;
  const consequence = ["refresh", "code"].includes(found.kind)
    ? `${whose} loses this token and all others of the same grant.`
    : `${whose} loses this token. An API that verifies JWTs by itself accepts it until it expires.`;
  return dangerButton("Revoke", { question: "Revoke this token?", consequence }, revoke);
}

function verdict(found, revoke) {
  return card(
    null,
    h("div.heading", h("div.title", h("h2", KINDS[found.kind] ?? "Not a token in service"), badge(found.good ? "good" : "not good", found.good ? "good" : "bad")), found.revocable && revokeButton(found, revoke)),
    found.reason && h("p.notice", sentence(found.reason)),
    !found.kind && found.claims && note("Nothing vouches for what it says."),
    facts({
      Client: found.client_id && link(found.client_id, "/admin/clients", { q: found.client_id }),
      User: found.user && userLink(found.user),
      "Good for": found.scope && chips(found.scope.split(" ")),
      "Uses left": found.uses_left,
      Issued: moment(found.claims?.iat),
      Expires: moment(found.claims?.exp),
    }),
    json("Header", found.header),
    json("Claims", found.claims),
  );
}

export function inspector() {
  const result = h("div", { "aria-live": "polite" });
  const inspect = async ({ pasted }) => {
    fill(result);
    // Clean up a token that was copied from a header, a JSON response or a wrapped terminal line.
    const body = { token: pasted.replace(/^(authorization:\s*)?(bearer|dpop)\s+/i, "").replace(/^"|",?$|\s/g, "") };
    const revoke = async () => {
      await call("POST", "/api/tokens/revoke", { body });
      toast("The token is revoked.");
      await inspect({ pasted });
    };
    fill(result, verdict(await call("POST", "/api/tokens/inspect", { body }), revoke));
  };
  return [
    heading("Token inspector", { lead: "Shows what a token is, and why it is or is not valid. Inspecting it does not count against its usage limit." }),
    card(null, form({ pasted: areaField("Token", "", { required: true, rows: 4 }) }, "Inspect", inspect)),
    result,
  ];
}
