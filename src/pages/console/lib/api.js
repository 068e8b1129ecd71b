// Calling the public APIs as the signed-in user.
import { url } from "./dom.js";
import { language, t } from "./messages.js";
import { noteUserChange, pageUser } from "./storage.js";

/** @import { CallOptions, Method, PathFor, ResponseOf } from "../../types.js" */

/** A request that failed. Without a `status`, it got no answer. */
export class ApiError extends Error {
  /**
   * @param {string} message
   * @param {number} [status]
   * @param {string} [field] The key in the request's body that caused the error, as in "tokens.format".
   * @param {string} [code] The kind of error, as in "access_denied".
   */
  constructor(message, status, field, code) {
    super(message);
    this.status = status;
    this.field = field;
    this.code = code;
  }
}

/** The session ended while the page was open. */
export class SessionEndedError extends ApiError {
  constructor() {
    super(t("console-session-ended"), 401);
  }
}

/**
 * @param {Response} response
 * @returns {Promise<ApiError>}
 */
async function errorIn(response) {
  /** @type {{ error?: string, error_description?: string, field?: string, code?: string }} */
  const body = await response.json().catch(() => ({}));
  let message = body.error_description ?? t("console-status", { status: response.status });
  if (response.status >= 500) {
    // The server describes its failures only in English.
    if (language !== "en") message = t("console-server-failed");
    const id = response.headers.get("x-request-id");
    if (id) message = t("console-request", { reason: message, id });
  }
  return new ApiError(message, response.status, body.field, body.code ?? body.error);
}

/**
 * Loads the page again, for the user who is now signed in. The promise never settles, so the caller does nothing more.
 * @returns {Promise<never>}
 */
function reloadForOtherUser() {
  noteUserChange();
  dispatchEvent(new Event("finished"));
  location.reload();
  return new Promise(() => {});
}

/**
 * Sends a request, and returns the response if it is a success. The request names the user for whom the page was made,
 * and the server refuses it if somebody else has signed in since.
 * @template {Method} M
 * @template {PathFor<M>} P
 * @param {M} method
 * @param {P} path
 * @param {CallOptions<M, P>} [options]
 * @returns {Promise<Response>}
 */
export async function send(method, path, { parameters, query, body, headers, token } = {}) {
  const values = /** @type {Record<string, string | number>} */ (parameters ?? {});
  const filledPath = path.replace(/\{(\w+)\}/g, (_, name) => encodeURIComponent(values[name]));
  const allHeaders = new Headers({ "X-Requested-With": "fetch", "Content-Type": "application/json", ...headers });
  allHeaders.set("Grantry-Expected-User", encodeURIComponent(pageUser));
  if (token) allHeaders.set("Authorization", `Bearer ${token}`);
  const request = { method: method.toUpperCase(), headers: allHeaders, body: body instanceof Blob ? body : JSON.stringify(body) };

  const response = await fetch(url(filledPath, query ?? {}), request).catch(() => {
    throw new ApiError(t("console-unreachable"));
  });
  if (response.ok) return response;
  if (response.status === 401 && !token && path.startsWith("/api/")) throw new SessionEndedError();
  const error = await errorIn(response);
  if (error.code === "session_ended") throw new SessionEndedError();
  if (error.code === "other_user") return reloadForOtherUser();
  throw error;
}

/**
 * Sends a request, and returns the body of the response.
 * @template {Method} M
 * @template {PathFor<M>} P
 * @param {M} method
 * @param {P} path
 * @param {CallOptions<M, P>} [options]
 * @returns {Promise<ResponseOf<M, P>>}
 */
export async function call(method, path, options) {
  const response = await send(method, path, options);
  const text = await response.text();
  return JSON.parse(text || "null");
}

/**
 * @template {PathFor<"get">} P
 * @param {P} path
 * @param {CallOptions<"get", P>} [options]
 */
export const get = (path, options) => call("get", path, options);
