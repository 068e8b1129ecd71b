// Dynamic registration (RFC 7591, RFC 7592) of a client or a protected resource.
import { copyable, dangerButton, finish } from "../lib/actions.js";
import { call } from "../lib/api.js";
import { card, columns, facts, heading, linkButton, note } from "../lib/blocks.js";
import { checkField, choicesField, form, linesField, selectField, textField, wordsField } from "../lib/form.js";
import { chips } from "../lib/format.js";
import { show } from "../lib/frame.js";

const BACK = ["Register", "/account/register"];
const KINDS = { register: "A client", resource: "A protected resource" };
const GRANTS = ["authorization_code", "refresh_token", "client_credentials"];
const READ_ONLY = ["registration_access_token", "registration_client_uri", "client_id_issued_at", "client_secret_expires_at", "client_secret"];

function metadataFields(kind, old) {
  const ofClient = {
    redirect_uris: linesField("Redirect URIs", old.redirect_uris, { hint: "One on each line.", errorPattern: /redirect|blacklist/ }),
    grant_types: choicesField("Grant types", old.grant_types ?? GRANTS.slice(0, 2), GRANTS, { errorPattern: /^grant_types/ }),
    isPublic: checkField("It cannot keep a secret", old.token_endpoint_auth_method === "none", { hint: "As in a browser or on a phone. It then needs PKCE.", errorPattern: /^token_endpoint_auth_method/ }),
  };
  return {
    client_name: textField("Name", old.client_name, { required: true, errorPattern: /^client_name/ }),
    client_uri: textField("Website", old.client_uri, { errorPattern: /^client_uri/ }),
    scope: wordsField("Scopes", old.scope?.split(" "), { hint: "Separated by spaces. Those that are not open to registration are left out.", errorPattern: /^scope/ }),
    ...(kind === "register" && ofClient),
  };
}

function metadata({ scope, isPublic, ...typed }, old) {
  const kept = Object.entries(old).filter(([key]) => !READ_ONLY.includes(key));
  const method = old.token_endpoint_auth_method === "none" ? null : old.token_endpoint_auth_method;
  return { ...Object.fromEntries(kept), ...typed, scope: scope.join(" "), token_endpoint_auth_method: isPublic ? "none" : method };
}

function registered(client) {
  const credentials = {
    "Client ID": copyable(client.client_id),
    Secret: client.client_secret && copyable(client.client_secret),
    "Registration token": copyable(client.registration_access_token),
    Scopes: client.scope ? chips(client.scope.split(" ")) : "none",
  };
  const advice = "Keep these now. Only the registration token can change or delete it, and it lapses if it is not used soon.";
  return [heading(`${client.client_name} is registered`, { back: BACK }), card(null, facts(credentials), note(advice))];
}

function newRegistration(kind) {
  const needsToken = document.body.dataset.registration === "token";
  const fields = { ...metadataFields(kind, {}), ...(needsToken && { token: textField("Initial token", "", { required: true, hint: "From whoever runs this server." }) }) };
  const register = async ({ token, ...typed }) => show(registered(await call("POST", `/${kind}`, { body: metadata(typed, {}), token })));
  return [heading(`Register ${KINDS[kind].toLowerCase()}`, { back: BACK }), card(null, form(fields, "Register", register))];
}

async function manage({ kind, id, token }) {
  const path = `/${kind}/${encodeURIComponent(id)}`;
  const old = await call("GET", path, { token });
  const name = old.client_name ?? id;
  const save = async (typed) => show(registered(await call("PUT", path, { body: metadata(typed, old), token })));
  const remove = async () => {
    await call("DELETE", path, { token });
    finish(`${name} is deleted.`);
  };
  const confirmation = { question: `Delete ${name}?`, consequence: "Its credentials, and all its users' tokens, stop working. This cannot be undone." };
  show(heading(name, { back: BACK, actions: [dangerButton("Delete", confirmation, remove)] }), card(null, form(metadataFields(kind, old), "Save", save)));
}

export function registration() {
  const kind = new URLSearchParams(location.search).get("kind");
  if (Object.hasOwn(KINDS, kind)) return newRegistration(kind);
  const existing = {
    kind: selectField("It is", "register", KINDS),
    id: textField("Client ID", "", { required: true }),
    token: textField("Registration token", "", { required: true }),
  };
  return [
    heading("Register", { lead: "For developers: get credentials for an application of your own." }),
    columns(
      card(KINDS.register, note("It signs users in, or gets tokens for itself."), linkButton("Register a client", "/account/register?kind=register", "primary")),
      card(KINDS.resource, note("An API, which checks the tokens that it is sent."), linkButton("Register a resource", "/account/register?kind=resource")),
    ),
    card("Change or delete a registration", form(existing, "Open", manage)),
  ];
}
