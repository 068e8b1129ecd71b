import { confirmed, copyable, finish } from "../lib/actions.js";
import { call, get } from "../lib/api.js";
import { card, facts, heading, linkButton, note } from "../lib/blocks.js";
import { BACK, METHODS } from "./clients.js";
import { checkField, choicesField, form, jsonField, linesField, numberField, selectField, textField, wordsField } from "../lib/form.js";
import { code } from "../lib/format.js";
import { show } from "../lib/frame.js";

const USUAL_GRANTS = ["authorization_code", "refresh_token", "client_credentials", "urn:ietf:params:oauth:grant-type:device_code"];
const READ_ONLY = ["id", "clientSecret", "createdAt", "dynamicallyRegistered", "origin", "disabled"];
const NEW = { grantTypes: ["client_credentials"], grantry: {} };

const isUnset = (value) => value === null || value === false || (typeof value === "object" && !Object.keys(value).length);

/** Removes the unset and read-only keys. The keys in `keep` stay even as empty lists, which can mean "nobody". */
function pruned(object, keep = []) {
  const kept = Object.entries(object).filter(([key, value]) => !READ_ONLY.includes(key) && (!isUnset(value) || (keep.includes(key) && value)));
  return Object.fromEntries(kept);
}

/** The API keeps an omitted key of `grantry`, so a key that was removed from the form is sent as null. */
function withRemovals(old, typed) {
  const nulls = (object) => Object.fromEntries(Object.keys(object ?? {}).map((key) => [key, null]));
  return { ...nulls(old), ...typed, tokens: { ...nulls(old.tokens), ...typed?.tokens } };
}

function fields(old, offered, isNew) {
  const named = {
    clientId: textField("Client ID", old.clientId, { hint: isNew && "Leave it empty for a random one.", required: !isNew, errorPattern: /^client_id|exists already|is kept for|is declared in|`?sub`? of a user/ }),
    clientName: textField("Name", old.clientName, { hint: "Users see it when they sign in.", errorPattern: /^client_name/ }),
    clientDescription: textField("Description", old.clientDescription, { errorPattern: /^description/ }),
    grantTypes: choicesField("Grant types", old.grantTypes, offered, { errorPattern: /^grant_types/ }),
    tokenEndpointAuthMethod: selectField("Authentication", old.tokenEndpointAuthMethod, METHODS, { errorPattern: /^token_endpoint_auth_method|secret/ }),
    ...(!isNew && { generateSecret: checkField("Make a new secret", false, { hint: "The old one stops working at once." }) }),
    jwksUri: textField("JWKS URI", old.jwksUri, { hint: "Where its public keys are, if it has any.", errorPattern: /^jwks/ }),
    redirectUris: linesField("Redirect URIs", old.redirectUris, { hint: "One on each line. They match exactly.", errorPattern: /^redirect_uris|blacklist/ }),
    scope: wordsField("Scopes", old.scope, { hint: "The most that it can get, separated by spaces.", errorPattern: /^scopes/ }),
    resourceIds: linesField("Audiences", old.resourceIds, { hint: "The APIs that it may ask tokens for, one on each line.", rows: 2, errorPattern: /^audience/ }),
    accessTokenValiditySeconds: numberField("Access token lifetime", old.accessTokenValiditySeconds, { hint: "In seconds. Leave it empty for the server's.", errorPattern: /access_lifetime|accessTokenValidity|validity cannot be/ }),
    allowIntrospection: checkField("It may introspect every client's tokens", old.allowIntrospection, { errorPattern: /^allow_introspection/ }),
  };
  const grantry = pruned({ ...old.grantry, tokens: pruned(old.grantry.tokens ?? {}) }, ["roles", "identity_providers", "default_scopes"]);
  const rest = Object.fromEntries(Object.entries({ ...old, grantry }).filter(([key]) => !(key in named)));
  const hint = 'Any other field of the admin API, as in {"grantry": {"tokens": {"format": "opaque"}}}.';
  return { ...named, rest: jsonField("Other settings", pruned(rest), { hint, errorPattern: /^[\w.]+: |JSON that is expected/ }) };
}

function secretPage({ id, clientId, clientSecret }) {
  return [
    heading(`${clientId} is saved`, { back: BACK }),
    card(
      "Its credentials",
      facts({ "Client ID": code(clientId), Secret: copyable(clientSecret) }),
      note("Keep the secret now: this server may be set to show it only once."),
      linkButton("Go to the client", `/admin/clients/${id}`, "primary"),
    ),
  ];
}

export async function editClient(id) {
  const [old, discovery] = await Promise.all([id ? get(`/api/clients/${id}`) : NEW, get("/.well-known/openid-configuration")]);
  const hasSecret = (client) => !["NONE", "PRIVATE_KEY"].includes(client.tokenEndpointAuthMethod);
  const save = async ({ rest, ...typed }) => {
    const generateSecret = hasSecret(typed) && (!id || typed.generateSecret || !hasSecret(old));
    const endsSecret = id && hasSecret(old) && (generateSecret || !hasSecret(typed));
    if (endsSecret && !(await confirmed(`End the secret of ${old.clientId}?`, "Whatever signs in with it is refused from now on.", "End it"))) return;
    const body = { ...rest, ...typed, grantry: withRemovals(old.grantry, rest?.grantry), generateSecret };
    const saved = await call(id ? "PUT" : "POST", id ? `/api/clients/${id}` : "/api/clients", { body });
    if (generateSecret) show(secretPage(saved));
    else finish(`${saved.clientId} is saved.`, `/admin/clients/${saved.id}`);
  };
  const offered = [...USUAL_GRANTS, ...discovery.grant_types_supported];
  const cancel = linkButton("Cancel", id ? `/admin/clients/${id}` : "/admin/clients");
  return [heading(id ? `Edit ${old.clientId}` : "New client", { back: BACK }), card(null, form(fields(old, offered, !id), "Save", save, cancel))];
}
