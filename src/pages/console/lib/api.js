// Calling the public APIs as the signed-in user.
import { url } from "./dom.js";

class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** `body` is sent as JSON, unless it is a file. With a `token`, a 401 refers to that token and not to the session. */
export async function send(method, path, { query, body, token } = {}) {
  const headers = { "X-Requested-With": "fetch", "Content-Type": "application/json" };
  if (token) headers.Authorization = `Bearer ${token}`;
  const options = { method, headers, body: body instanceof Blob ? body : JSON.stringify(body) };
  const response = await fetch(url(path, query), options).catch(() => {
    throw new ApiError("The server cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401 && !token && path.startsWith("/api/")) {
    throw new ApiError("Your login has ended. Sign in again in another tab and repeat this, or reload this page.", 401);
  }
  const reason = (await response.json().catch(() => ({}))).error_description ?? `The server answered ${response.status}.`;
  const id = response.status >= 500 && response.headers.get("x-request-id");
  throw new ApiError(id ? `${reason} (request ${id})` : reason, response.status);
}

export async function call(method, path, options) {
  const text = await (await send(method, path, options)).text();
  return text ? JSON.parse(text) : null;
}

export const get = (path, query) => call("GET", path, { query });
