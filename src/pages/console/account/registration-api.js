// The calls of dynamic registration (RFC 7591, RFC 7592), and the credentials that this tab keeps for them.
import { ApiError, SessionEndedError, call, send } from "../lib/api.js";
import { t } from "../lib/messages.js";
import { forget, recall, remember } from "../lib/storage.js";

/** @import { Schemas } from "../../types.js" */

/** @typedef {Schemas["Registration"]} Metadata */
/** @typedef {"register" | "resource"} Kind A client or a protected resource, by the name of its endpoint. */

/**
 * @typedef {object} Credentials
 * @property {Kind} kind
 * @property {string} id
 * @property {string} token The registration access token.
 * @property {string} [secret] The server may show it only once.
 * @property {string[]} [leftOut] The scopes and grant types that the last request asked for and did not get.
 */

/** The members of a response that only the server sets. An update leaves them out (RFC 7592 section 2.2). */
const READ_ONLY = ["registration_access_token", "registration_client_uri", "client_id_issued_at", "client_secret_expires_at", "client_secret"];

/** @param {string | string[] | undefined} words */
export const listOf = (words) => (typeof words === "string" ? words.split(" ").filter(Boolean) : (words ?? []));

/** @param {string} id */
const storageKey = (id) => `registration ${id}`;

/**
 * @param {string} id
 * @returns {Credentials | null}
 */
export const recallCredentials = (id) => JSON.parse(recall(storageKey(id)) ?? "null");

/**
 * Keeps the credentials of a response in this tab, so that a reload does not lose the only copy.
 * @param {Kind} kind
 * @param {Metadata} response
 * @param {Metadata} [requested]
 */
function keepCredentials(kind, response, requested = {}) {
  const { client_id: id = "", registration_access_token: token = "" } = response;
  const hasSecret = response.token_endpoint_auth_method?.startsWith("client_secret");
  const secret = hasSecret ? (response.client_secret ?? recallCredentials(id)?.secret) : undefined;
  const leftOut = [
    ...listOf(requested.scope).filter((name) => !listOf(response.scope).includes(name)),
    ...listOf(requested.grant_types).filter((name) => !listOf(response.grant_types).includes(name)),
  ];
  /** @type {Credentials} */
  const credentials = { kind, id, token, secret, leftOut };
  remember(storageKey(id), JSON.stringify(credentials));
  return credentials;
}

/**
 * Sends a request, and rewords the errors that the server words for programs and operators.
 * @template Result
 * @param {string | null} token The request's bearer token.
 * @param {string} wrongToken The message for a token that the server does not accept.
 * @param {() => Promise<Result>} request
 */
async function withPlainErrors(token, wrongToken, request) {
  const tokenError = new ApiError(wrongToken, 400, "token");
  // A header cannot carry such a token.
  if (token !== null && !/^[ -~]+$/.test(token)) throw tokenError;
  try {
    return await request();
  } catch (error) {
    if (!(error instanceof ApiError) || error instanceof SessionEndedError) throw error;
    if (error.code === "access_denied") throw new ApiError(t("account-register-closed"), error.status);
    if (error.status === 429) throw new ApiError(t("account-register-too-many"), error.status);
    if (token !== null && (error.status === 401 || error.status === 403)) throw tokenError;
    throw error;
  }
}

/**
 * @param {Kind} kind
 * @param {Metadata} body
 * @param {string | null} token The initial access token.
 */
export async function register(kind, body, token) {
  const response = await withPlainErrors(token, t("account-initial-token-wrong"), () => call("post", `/${kind}`, { body, token }));
  return keepCredentials(kind, response, body);
}

/**
 * Sends a request about an existing registration.
 * @template Result
 * @param {Credentials} credentials
 * @param {(path: `/${Kind}/{client_id}`, options: { parameters: { client_id: string }, token: string }) => Promise<Result>} request
 */
function manage({ kind, id, token }, request) {
  const options = { parameters: { client_id: id }, token };
  return withPlainErrors(token, t("account-registration-token-wrong"), () => request(`/${kind}/{client_id}`, options));
}

/**
 * Reads a registration. `unusedUntil` is when the server deletes it for want of use, or null if it has been used.
 * @param {Credentials} credentials
 * @returns {Promise<{ stored: Metadata, unusedUntil: string | null }>}
 */
export async function read(credentials) {
  const response = await manage(credentials, (path, options) => send("get", path, options));
  return { stored: await response.json(), unusedUntil: response.headers.get("sunset") };
}

/**
 * Checks credentials that the user typed, and keeps them in this tab.
 * @param {Credentials} credentials
 */
export async function open(credentials) {
  const { stored } = await read(credentials);
  return keepCredentials(credentials.kind, stored);
}

/**
 * @param {Credentials} credentials
 * @param {Metadata} metadata It replaces all that is stored.
 */
export async function update(credentials, metadata) {
  /** @type {Metadata} */
  const body = Object.fromEntries(Object.entries(metadata).filter(([key]) => !READ_ONLY.includes(key)));
  const response = await manage(credentials, (path, options) => call("put", path, { ...options, body }));
  keepCredentials(credentials.kind, response, body);
}

/** @param {Credentials} credentials */
export async function remove(credentials) {
  await manage(credentials, (path, options) => call("delete", path, options));
  forget(storageKey(credentials.id));
}
