// The forms that register a client or a protected resource, and that change one.
import { confirmed, finish, toast } from "../lib/actions.js";
import { ApiError } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { checkField, choicesField, linesField, textField } from "../lib/fields.js";
import { form, readFields } from "../lib/form.js";
import { t } from "../lib/messages.js";
import { listOf, read, register, update } from "./registration-api.js";

/**
 * @import { Schemas, ValuesOf } from "../../types.js"
 * @import { Credentials, Kind, Metadata } from "./registration-api.js"
 */

/** @typedef {Schemas["RegistrationOptions"]} Options */

/** @param {Credentials} credentials */
export const pathOf = ({ kind, id }) => `/account/register?${new URLSearchParams({ kind, id })}`;

/**
 * @param {Kind} kind
 * @param {Options} options
 */
const openScopes = (kind, options) => (kind === "register" ? options.client_scopes : options.resource_scopes);

/**
 * What the form for a new client starts with. With a name and a redirect URI, such a client can sign users in.
 * @param {Options} options
 * @returns {Metadata}
 */
function clientDefaults(options) {
  const fallback = "openid" in options.client_scopes ? ["openid"] : [];
  const scopes = options.default_scopes.length ? options.default_scopes : fallback;
  return { scope: scopes.join(" "), grant_types: ["authorization_code", "refresh_token"] };
}

/**
 * The fields, under the keys of the metadata. The server names such a key in an error, which is then shown beside it.
 * @param {Kind} kind
 * @param {Options} options
 * @param {Metadata} shown
 */
function metadataFields(kind, options, shown) {
  const descriptions = openScopes(kind, options);
  const offered = Object.keys(descriptions);
  let scopeHint = kind === "resource" ? t("account-resource-scopes-hint") : null;
  if (!offered.length) scopeHint = t("account-scopes-none");

  const isClient = kind === "register";
  const isPublic = shown.token_endpoint_auth_method === "none";
  return {
    client_name: textField(t("account-name"), shown.client_name, { required: !shown.client_id }),
    client_uri: textField(t("account-website"), shown.client_uri),
    redirect_uris: isClient ? linesField(t("account-redirect-uris"), listOf(shown.redirect_uris), { hint: t("account-redirect-uris-hint") }) : undefined,
    scope: choicesField(t("account-scopes"), listOf(shown.scope), offered, { descriptions, hint: scopeHint }),
    grant_types: isClient ? choicesField(t("account-grant-types"), listOf(shown.grant_types), options.grant_types) : undefined,
    token_endpoint_auth_method: isClient ? checkField(t("account-public"), isPublic, { hint: t("account-public-hint") }) : undefined,
  };
}

/**
 * @param {Kind} kind
 * @param {ValuesOf<ReturnType<typeof metadataFields>>} typed
 * @returns {Metadata}
 */
function toMetadata(kind, typed) {
  const common = { client_name: typed.client_name, client_uri: typed.client_uri, scope: typed.scope.join(" ") };
  if (kind === "resource") return common;
  const method = typed.token_endpoint_auth_method ? "none" : null;
  return { ...common, redirect_uris: typed.redirect_uris, grant_types: typed.grant_types, token_endpoint_auth_method: method };
}

/**
 * Refuses what would give a registration that cannot work, or other values than the form shows.
 * @param {Kind} kind
 * @param {Options} options
 * @param {Metadata} metadata
 */
function checkUsable(kind, options, metadata) {
  const grantTypes = listOf(metadata.grant_types);
  if (grantTypes.includes("authorization_code") && !listOf(metadata.redirect_uris).length) {
    throw new ApiError(t("account-redirect-uris-missing"), 400, "redirect_uris");
  }
  if (!metadata.scope && Object.keys(openScopes(kind, options)).length) {
    throw new ApiError(t("account-scopes-missing"), 400, "scope");
  }
  if (kind === "register" && grantTypes.every((name) => name === "refresh_token")) {
    throw new ApiError(t("account-grant-types-missing"), 400, "grant_types");
  }
  if (metadata.token_endpoint_auth_method === "none" && grantTypes.includes("client_credentials")) {
    throw new ApiError(t("account-grant-types-need-secret"), 400, "grant_types");
  }
}

/**
 * @param {Kind} kind
 * @param {Options} options
 */
export function newRegistrationForm(kind, options) {
  const token = options.mode === "token" ? textField(t("account-initial-token"), "", { required: true, hint: t("account-initial-token-hint") }) : undefined;
  const fields = { ...metadataFields(kind, options, kind === "register" ? clientDefaults(options) : {}), token };

  /** @param {ValuesOf<typeof fields>} typed */
  const submit = async (typed) => {
    const metadata = toMetadata(kind, typed);
    checkUsable(kind, options, metadata);
    const credentials = await register(kind, metadata, token ? (typed.token ?? "") : null);
    await finish(t("account-registered", { name: metadata.client_name ?? credentials.id }), pathOf(credentials));
  };
  return form(fields, t("account-register"), submit, { saves: true });
}

/**
 * Where a client's codes go, as the server compares it: each host or custom scheme, with all of loopback as one.
 * @param {Metadata} metadata
 */
function destinations(metadata) {
  const names = listOf(metadata.redirect_uris).filter((uri) => URL.canParse(uri)).map((uri) => {
    const { protocol, hostname } = new URL(uri);
    if (!["http:", "https:"].includes(protocol)) return protocol;
    return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname) ? "localhost" : hostname;
  });
  return [...new Set(names)].sort().join(" ");
}

/**
 * What a change ends, in sentences. It follows the column `on_change` in src/policy/client/key_table.rs.
 * @param {Metadata} before
 * @param {Metadata} after
 */
function impactOf(before, after) {
  const sentences = [];
  const becomesPublic = after.token_endpoint_auth_method === "none" && before.token_endpoint_auth_method !== "none";
  if (becomesPublic) sentences.push(t("account-impact-public"));
  else if (destinations(before) !== destinations(after)) sentences.push(t("account-impact-hosts"));

  const lost = listOf(before.grant_types).filter((name) => !listOf(after.grant_types).includes(name));
  if (lost.length) sentences.push(t("account-impact-grant-types", { names: lost.join(", ") }));
  return sentences;
}

/**
 * @param {Credentials} credentials
 * @param {Options} options
 * @param {Metadata} shown
 */
export function editRegistrationForm(credentials, options, shown) {
  const { kind } = credentials;
  const fields = metadataFields(kind, options, shown);
  const initial = new Map(Object.entries(toMetadata(kind, readFields(fields))));

  /** @param {ValuesOf<typeof fields>} typed */
  const save = async (typed) => {
    const changes = Object.entries(toMetadata(kind, typed)).filter(([key, value]) => JSON.stringify(value) !== JSON.stringify(initial.get(key)));
    if (!changes.length) return toast(t("account-nothing-to-save"));

    // An update replaces everything, so the changes are applied to what is stored now and not to what the page shows.
    const { stored } = await read(credentials);
    /** @type {Metadata} */
    const metadata = { ...stored, ...Object.fromEntries(changes) };
    // Another tab may have made the same changes.
    if (JSON.stringify(metadata) === JSON.stringify(stored)) return finish(t("account-nothing-to-save"));
    checkUsable(kind, options, metadata);

    const impact = impactOf(stored, metadata).map((sentence) => h("p", sentence));
    const question = t("account-impact-question", { name: stored.client_name ?? credentials.id });
    if (impact.length && !(await confirmed(question, impact, t("account-save")))) return;
    await update(credentials, metadata);
    await finish(t("account-saved"));
  };
  return form(fields, t("account-save"), save, { saves: true });
}
