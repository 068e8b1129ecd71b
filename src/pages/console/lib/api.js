// Calling the public APIs as the signed-in user.
import { url } from "./dom.js";

/** @import { CallOptions, Method, PathFor, ResponseOf } from "../../types.js" */

/** A request that failed. Without a `status`, it got no answer. */
export class ApiError extends Error {
  /**
   * @param {string} message
   * @param {number} [status]
   * @param {string} [field] The key in the request's body that caused the error, as in "tokens.format".
   */
  constructor(message, status, field) {
    super(message);
    this.status = status;
    this.field = field;
  }
}

/** The session ended while the page was open. */
export class SessionEndedError extends ApiError {
  constructor() {
    super("You are no longer signed in, so nothing was done.", 401);
  }
}

/**
 * @param {Response} response
 * @returns {Promise<ApiError>}
 */
async function errorIn(response) {
  /** @type {{ error_description?: string, field?: string }} */
  const body = await response.json().catch(() => ({}));
  const reason = body.error_description ?? `The server answered ${response.status}.`;
  const requestId = response.headers.get("x-request-id");
  const message = response.status >= 500 && requestId ? `${reason} (request ${requestId})` : reason;
  return new ApiError(message, response.status, body.field);
}

/**
 * Sends a request, and returns the response if it is a success.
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
  if (token) allHeaders.set("Authorization", `Bearer ${token}`);
  const request = { method: method.toUpperCase(), headers: allHeaders, body: body instanceof Blob ? body : JSON.stringify(body) };

  const response = await fetch(url(filledPath, query ?? {}), request).catch(() => {
    throw new ApiError("The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401 && !token && path.startsWith("/api/")) throw new SessionEndedError();
  throw await errorIn(response);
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
