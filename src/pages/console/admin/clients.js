import { button, copyable, dangerButton, finish } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, columns, facts, fileNotice, heading, linkButton, note, table } from "../lib/blocks.js";
import { h, link, outsideLink } from "../lib/dom.js";
import { badge, chips, code, count, isInFile, lines, origin, sentence, time } from "../lib/format.js";
import { searchableList } from "../lib/list.js";
import { REFUSALS } from "./refusals.js";
import { stopButtons } from "./stops.js";
import { tryCard } from "./try-request.js";
import { yamlCard } from "./yaml.js";

export const BACK = ["Clients", "/admin/clients"];
export const METHODS = {
  "": "A secret, by Basic or in the body",
  SECRET_BASIC: "A secret, by Basic only",
  SECRET_POST: "A secret, in the body only",
  SECRET_JWT: "A JWT signed with its secret",
  PRIVATE_KEY: "A JWT signed with its private key",
  NONE: "None: a public client",
};
const COUNTED_UP_TO = 1000;

const shortGrant = (name) => name.split(":").at(-1);

export async function clients() {
  const cells = {
    Client: (record) => [link(record.clientId, `/admin/clients/${record.id}`), " ", record.grantry.disabled && badge("disabled"), record.clientName && h("div.soft", record.clientName)],
    Grants: (record) => chips(record.grantTypes.map(shortGrant)),
    Scopes: (record) => chips(record.scope.length > 5 ? [...record.scope.slice(0, 4), `+${record.scope.length - 4}`] : record.scope),
    Origin: (record) => origin(record.grantry.origin),
  };
  return [
    heading("Clients", { lead: "The applications and services that ask for tokens.", actions: [linkButton("New client", "/admin/clients/new", "primary")] }),
    await searchableList({ path: "/api/clients", query: { reveal: "false" }, search: "Search by id or name", cells, whenEmpty: "There is no client yet." }),
  ];
}

function hiddenSecret(secret) {
  const reveal = button("Show", () => reveal.replaceWith(copyable(secret)), ".small", "secret");
  return reveal;
}

function settings(record) {
  return facts({
    "Client ID": code(record.clientId),
    Description: record.clientDescription,
    Authentication: METHODS[record.tokenEndpointAuthMethod ?? ""],
    Secret: record.clientSecret && hiddenSecret(record.clientSecret),
    "Grant types": chips(record.grantTypes),
    Scopes: chips(record.scope) ?? "none",
    "Redirect URIs": lines(record.redirectUris.map(code)),
    Audiences: lines(record.resourceIds.map(code)),
    Website: outsideLink(record.clientUri),
    Contacts: lines(record.contacts),
    Origin: origin(record.grantry.origin),
    Created: time(record.createdAt),
  });
}

function use(usage, tokens) {
  const secret = (credential) => [credential.source ?? credential.field, credential.replaced && ", replaced", credential.expires && [", expires ", time(credential.expires)], ", ", credential.last_used ? ["used ", time(credential.last_used)] : "not used"];
  return [
    facts({ "Last used": time(usage.last_used) ?? "never", "Stored tokens": tokens, Secrets: lines(usage.secrets.map(secret)) }),
    note("The JWTs that a client gets for itself are not stored, and not counted here."),
  ];
}

export async function client(id) {
  const path = `/api/clients/${id}`;
  const [record, usage, yaml] = await Promise.all([get(path), get(`${path}/usage`), yamlCard(path)]);
  const refused = await get("/api/refusals", { client_id: record.clientId, limit: 5 });
  const name = record.clientId;
  const tokens = `${usage.live_tokens >= COUNTED_UP_TO ? "at least " : ""}${count(usage.live_tokens, "live token")}`;
  const cutOff = `Its tokens stop working at once (${tokens} stored, and any JWT of its own).`;
  const remove = async () => {
    await call("DELETE", path);
    finish(`${name} is deleted.`, "/admin/clients");
  };
  const isEditable = !isInFile(record.grantry.origin);
  const actions = [
    isEditable && linkButton("Edit", `/admin/clients/${id}/edit`),
    stopButtons(path, name, usage.state === "disabled", {
      disabling: `${cutOff} It gets no new ones.`,
      revoking: `${cutOff} Its users must sign in and consent again.`,
    }),
    isEditable && dangerButton("Delete", { question: `Delete ${name}?`, consequence: `${cutOff} Its approvals and its whitelist entry go too. This cannot be undone.` }, remove),
  ];
  const { When, Error: error, Reason } = REFUSALS;
  return [
    heading(record.clientName || name, { back: BACK, state: badge(usage.state), actions }),
    usage.reason && h("p.hint", sentence(usage.reason)),
    fileNotice(record.grantry.origin),
    columns(card("Settings", settings(record)), card("Use", use(usage, tokens))),
    card("Latest refusals", table({ When, Error: error, Reason }, refused, "None of its requests was refused lately.")),
    columns(tryCard(record), yaml),
  ];
}
