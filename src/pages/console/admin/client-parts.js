// What a client's page has that the pages of other objects do not: its use, its refusals and its emergency stop.
import { button, copyable, toast } from "../lib/actions.js";
import { get } from "../lib/api.js";
import { card, facts, note, table } from "../lib/blocks.js";
import { count, isInFile, lines, time } from "../lib/format.js";
import { REFUSALS } from "./refusals.js";
import { clientStopButtons, stopNotice } from "./stops.js";
import { tryCard } from "./try-request.js";

/** @import { Schemas, StoredObject } from "../../types.js" */

/** The server counts a client's tokens up to this number. */
const COUNTED_UP_TO = 1000;

/** @param {Schemas["SecretRow"]} secret */
function describeSecret({ source, version, replaced, expires, last_used: lastUsed }) {
  return [
    source ?? `version ${version}`,
    replaced && ", replaced",
    expires && [expires * 1000 < Date.now() ? ", expired " : ", expires ", time(expires)],
    lastUsed ? [", used ", time(lastUsed)] : ", not used",
  ];
}

/**
 * A button that fetches the client's newest secret. The audit trail records each time that a secret is shown.
 * @param {StoredObject} client
 */
function showSecretButton({ id }) {
  const reveal = async () => {
    const body = await get("/api/clients/{id}", { parameters: { id } });
    const secret = "clientSecret" in body && body.clientSecret;
    if (secret) element.replaceWith(copyable(secret));
    else toast("This server shows a secret only when it is made. To get a new one, edit the client.");
  };
  const element = button("Show the newest secret", reveal, ".small");
  return element;
}

/** @param {StoredObject} client */
export async function clientParts(client) {
  const { id, name } = client;
  const [usage, refused] = await Promise.all([get("/api/clients/{id}/usage", { parameters: { id } }), get("/api/refusals", { query: { client_id: name, limit: 5 } })]);
  const tokens = `${usage.live_tokens >= COUNTED_UP_TO ? "at least " : ""}${count(usage.live_tokens, "live token")}`;
  const cutOff = `Its tokens stop working at once (${tokens} stored, and any JWT of its own).`;
  const secrets = usage.secrets.filter(({ field }) => field === "secret").map(describeSecret);
  const apiKeys = usage.secrets.filter(({ field }) => field === "api_key").map(describeSecret);
  const canShowSecret = secrets.length > 0 && !isInFile(client.origin);
  const { When, Error: error, Reason } = REFUSALS;

  return {
    stopButtons: clientStopButtons({
      id,
      name,
      isDisabled: client.state === "disabled",
      disabling: `${cutOff} It gets no new ones.`,
      revoking: `${cutOff} Its users must sign in and consent again.`,
    }),
    stopNotice: stopNotice(usage.stop),
    use: card(
      "Use",
      facts({ "Last used": time(usage.last_used) ?? "never", "Stored tokens": tokens, Secrets: lines(secrets), "API key": lines(apiKeys) }),
      canShowSecret && showSecretButton(client),
      note("The JWTs that a client gets for itself are not stored, and not counted here."),
    ),
    refusals: card("Latest refusals", table({ When, Error: error, Reason }, refused, "None of its requests was refused lately.")),
    requestToTry: tryCard(client),
  };
}
