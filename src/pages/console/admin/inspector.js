// The token inspector, which says why a token is valid or not, and can revoke it.
import { dangerButton, toast } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { card, facts, heading, note } from "../lib/blocks.js";
import { fill, h, link } from "../lib/dom.js";
import { areaField } from "../lib/fields.js";
import { form } from "../lib/form.js";
import { badge, chips, exactTime, prose, sentence } from "../lib/format.js";
import { decidedBy } from "./refusals.js";
import { userLink } from "./users.js";

/** @import { Schemas } from "../../types.js" */

/** @typedef {Schemas["Inspection"]} Inspection */

/** @type {Record<string, string>} */
const KINDS = { access: "An access token", refresh: "A refresh token", id: "An ID token", code: "An authorization code" };

/**
 * @param {string} title
 * @param {object | null | undefined} value
 */
const json = (title, value) => value && [h("h3", title), h("pre", JSON.stringify(value, null, 2))];

/** @param {unknown} seconds A claim, which may be anything if the token is not this server's. */
const moment = (seconds) => typeof seconds === "number" && Math.abs(seconds) < 1e12 && exactTime(seconds);

/**
 * @param {Inspection} found
 * @param {() => unknown} revoke
 */
function revokeButton(found, revoke) {
  const whose = `${found.client_id ?? "Its client"}${found.user_name ? `, for ${found.user_name},` : ""}`;
  const endsGrant = found.kind === "refresh" || found.kind === "code";
  const consequence = endsGrant
    ? `${whose} loses this token and all others of the same grant.`
    : `${whose} loses this token. An API that verifies JWTs by itself accepts it until it expires.`;
  return dangerButton("Revoke", { question: "Revoke this token?", consequence }, revoke);
}

/**
 * @param {Inspection} found
 * @param {() => unknown} revoke
 */
function verdict(found, revoke) {
  const title = h("h2", found.kind ? KINDS[found.kind] : "Not a token in service");
  const state = found.good ? badge("valid", "good") : badge("not valid", "bad");
  return card(
    null,
    h("div.heading", h("div.title", title, state), found.revocable && revokeButton(found, revoke)),
    found.reason && h("p.notice", prose(sentence(found.reason))),
    decidedBy(found.source),
    !found.kind && found.claims && note("The header and claims below are shown as they were pasted. Do not rely on them."),
    facts({
      Client: found.client_id && link(found.client_id, "/admin/clients/one", { name: found.client_id }),
      User: found.user && [userLink(found.user, found.user_name), found.user_name !== found.user && h("div.soft", found.user)],
      "Valid for": found.scope && chips(found.scope.split(" ")),
      "Uses left": found.uses_left,
      Issued: moment(found.claims?.iat),
      Expires: moment(found.claims?.exp),
    }),
    json("Header", found.header),
    json("Claims", found.claims),
  );
}

/**
 * Cleans up a token that was copied from a header, a JSON response or a wrapped terminal line.
 * @param {string} pasted
 */
const tokenIn = (pasted) => pasted.trim().replace(/^(authorization:\s*)?(bearer|dpop)\s+/i, "").replace(/^"|",?$|\s/g, "");

export function inspector() {
  const result = h("div", { "aria-live": "polite" });

  /** @param {string} token */
  const inspect = async (token) => {
    fill(result);
    const revoke = async () => {
      await call("post", "/api/tokens/revoke", { body: { token } });
      toast("The token is revoked.");
      await inspect(token);
    };
    fill(result, verdict(await call("post", "/api/tokens/inspect", { body: { token } }), revoke));
  };
  const fields = { pasted: areaField("Token", "", { required: true, rows: 4 }) };
  return [
    heading("Token inspector", { lead: "Shows what a token is, and why it is or is not valid. Inspecting it does not count against its usage limit." }),
    card(null, form(fields, "Inspect", ({ pasted }) => inspect(tokenIn(pasted ?? "")))),
    result,
  ];
}
