// The four sections of the config that the console edits, and the requests that read and write their objects.
import { ApiError, call, get, send } from "../lib/api.js";
import { parseExactly } from "./json.js";

/** @import { Config, RequestBodyOf, Schemas, StoredObject } from "../../types.js" */

/**
 * @typedef {object} Section
 * @property {"clients" | "scopes" | "whitelists" | "blacklists"} name The section's key in a config file.
 * @property {string} title
 * @property {string} noun What one object is called.
 * @property {string} lead
 * @property {"clients" | "scopes" | "whitelist" | "blacklist"} yamlRoute The segment of the route that returns an object as YAML.
 * @property {string[]} commonKeys The keys that come first in a form. The first names the object.
 * @property {Record<string, string[]>} groups Other keys, under headings. A key that is listed nowhere comes last.
 * @property {string} deletion What deleting an object does, besides what its plan shows.
 */

/** @type {Section} */
export const CLIENTS = {
  name: "clients",
  title: "Clients",
  noun: "client",
  lead: "The applications and services that ask for tokens.",
  yamlRoute: "clients",
  commonKeys: ["client_id", "client_name", "description", "grant_types", "token_endpoint_auth_method", "secrets", "redirect_uris", "scopes"],
  groups: {
    "Signing in and out": [
      "roles", "identity_providers", "response_types", "default_acr_values", "default_max_age", "initiate_login_uri",
      "post_logout_redirect_uris", "backchannel_logout_uri", "subject_type", "sector_identifier_uri",
    ],
    "Tokens": ["default_scopes", "audience", "claims", "tokens", "reuse_refresh_token", "dpop_bound_access_tokens", "grant_attributes"],
    "APIs and limits": ["allow_introspection", "protected_resource", "api_key", "rate_limit"],
    "Keys, signing and encryption": [
      "jwks_uri", "jwks", "token_endpoint_auth_signing_alg", "id_token_signed_response_alg", "id_token_encrypted_response_alg",
      "id_token_encrypted_response_enc", "userinfo_signed_response_alg", "userinfo_encrypted_response_alg", "userinfo_encrypted_response_enc",
      "require_pushed_authorization_requests", "require_signed_request_object", "request_object_signing_alg", "request_uris",
    ],
    "About the client": ["client_uri", "logo_uri", "tos_uri", "policy_uri", "contacts", "application_type", "software_id", "software_version", "metadata"],
  },
  deletion: "Its tokens stop working at once, and its approvals are deleted.",
};

/** @type {Record<string, Section>} */
export const SECTIONS = {
  clients: CLIENTS,
  scopes: {
    name: "scopes",
    title: "Scopes",
    noun: "scope",
    lead: "What a client can ask for, and a user can grant.",
    yamlRoute: "scopes",
    commonKeys: ["name", "description", "audience", "claims", "roles", "default", "dynamic_registration"],
    groups: {},
    deletion: "It is taken from the clients and whitelist entries that have it.",
  },
  whitelists: {
    name: "whitelists",
    title: "Whitelists",
    noun: "whitelist entry",
    lead: "Clients that get certain scopes without asking the user.",
    yamlRoute: "whitelist",
    commonKeys: ["client_id", "allowed_scopes"],
    groups: {},
    deletion: "The client stays, and its tokens go on working. Its users are asked for consent from now on.",
  },
  blacklists: {
    name: "blacklists",
    title: "Blacklists",
    noun: "blacklist entry",
    lead: "Sites to which no client may send users.",
    yamlRoute: "blacklist",
    commonKeys: ["uri"],
    groups: {},
    deletion: "Clients can send users there again.",
  },
};

/**
 * The console's page of an object.
 * @param {Section} section
 * @param {{ id: number }} object
 */
export const pathOf = (section, { id }) => `/admin/${section.name}/${id}`;

/**
 * @param {Section} section
 * @param {number} id
 * @returns {Promise<StoredObject>}
 */
export async function readObject(section, id) {
  const response = await send("get", `/api/config/${section.name}/{id}`, { parameters: { id } });
  return /** @type {StoredObject} */ (parseExactly(await response.text()));
}

/**
 * @param {Section} section
 * @param {string} name
 * @returns {Promise<number>}
 */
export async function findId(section, name) {
  const { items } = await get(`/api/config/${section.name}`, { query: { name } });
  if (!items.length) throw new ApiError(`There is no ${section.noun} “${name}”.`, 404);
  return items[0].id;
}

/**
 * Creates an object, or replaces `old` unless that has changed since it was read.
 * @param {Section} section
 * @param {StoredObject | null} old
 * @param {Config} config
 * @param {{ dry_run: boolean }} query
 * @returns {Promise<{ object: StoredObject | null, new_secrets: Schemas["NewSecret"][], plan: Schemas["EditPlan"] | null }>}
 */
export function writeObject(section, old, config, query) {
  // The form is built from the schema at run time, so only the server can check these keys.
  const body = /** @type {RequestBodyOf<"post", `/api/config/${Section["name"]}`>} */ (config);
  if (!old) return call("post", `/api/config/${section.name}`, { body, query });
  return call("put", `/api/config/${section.name}/{id}`, { parameters: { id: old.id }, headers: { "If-Match": old.etag }, body, query });
}

/**
 * Deletes an object, unless it has changed since it was read.
 * @param {Section} section
 * @param {StoredObject} object
 * @param {{ dry_run: boolean }} query
 */
export function deleteObject(section, { id, etag }, query) {
  return call("delete", `/api/config/${section.name}/{id}`, { parameters: { id }, headers: { "If-Match": etag }, query });
}
