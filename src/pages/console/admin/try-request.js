// A request that a client can make, to paste into a shell or a browser.
import { asText, itemsOf } from "../editor/json.js";
import { copyable } from "../lib/actions.js";
import { card, note } from "../lib/blocks.js";
import { issuer } from "../lib/dom.js";
import { isInFile, prose } from "../lib/format.js";

/** @import { Child, StoredObject } from "../../types.js" */

const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
// The example PKCE pair of RFC 7636 appendix B.
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

/** @param {string} text */
const quoted = (text) => (/^[\w:/.=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

/**
 * @param {string} name
 * @param {string} value It is already quoted for the shell.
 */
const parameter = (name, value) => `--data-urlencode ${name}=${value}`;

/**
 * The arguments of curl with which the client authenticates, and what the shell variable in them must hold.
 * @param {StoredObject} client
 * @returns {{ credentials: string[], variable?: string }}
 */
function authentication({ name, origin, config }) {
  const id = parameter("client_id", quoted(name));
  const method = config.token_endpoint_auth_method;
  if (method === "none") return { credentials: [id] };
  if (method === "client_secret_jwt" || method === "private_key_jwt") {
    const type = parameter("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
    return { credentials: [type, parameter("client_assertion", '"$JWT"')], variable: "`JWT` to an assertion that the client has signed (RFC 7523)" };
  }

  let source = "which “Show the newest secret” gives you";
  if (isInFile(origin)) {
    const isGenerated = JSON.stringify(config.secret ?? config.secrets ?? null).includes('"generate":true');
    source = isGenerated ? "which `grantry secret show client` prints" : "from where its config file says";
  }
  const credentials = method === "client_secret_basic" ? [`-u ${quoted(encodeURIComponent(name))}:"$SECRET"`] : [id, parameter("client_secret", '"$SECRET"')];
  return { credentials, variable: `\`SECRET\` to the client's secret, ${source}` };
}

/**
 * @param {StoredObject} client
 * @param {string} path
 * @param {Record<string, string>} parameters
 * @param {string} [ownVariable] What a shell variable in `parameters` must hold.
 */
function curl(client, path, parameters, ownVariable) {
  const { credentials, variable } = authentication(client);
  const variables = [ownVariable, variable].filter(Boolean);
  const rest = Object.entries(parameters).map(([name, value]) => parameter(name, value));
  return [
    variables.length > 0 && note(prose(`In your shell, set ${variables.join(", and ")}.`)),
    copyable([`curl ${quoted(issuer + path)}`, ...credentials, ...rest].join(" \\\n  ")),
  ];
}

/**
 * @param {StoredObject} client
 * @returns {Child}
 */
function steps(client) {
  const grants = itemsOf(client.config.grant_types).map(asText);
  const redirect = itemsOf(client.config.redirect_uris).map(asText).at(0);
  if (grants.includes("client_credentials")) return curl(client, "/token", { grant_type: "client_credentials" });
  if (grants.includes("authorization_code") && redirect) {
    const query = { client_id: client.name, response_type: "code", redirect_uri: redirect, code_challenge: CHALLENGE, code_challenge_method: "S256" };
    const exchange = { grant_type: "authorization_code", code: '"$CODE"', redirect_uri: quoted(redirect), code_verifier: VERIFIER };
    return [
      note("Open this, and sign in:"),
      copyable(`${issuer}/authorize?${new URLSearchParams(query)}`),
      curl(client, "/token", exchange, "`CODE` to the `code` in the address that you arrive at"),
    ];
  }
  if (grants.includes(DEVICE_GRANT)) return curl(client, "/device_authorization", {});
  const other = grants.find((name) => !["authorization_code", "refresh_token", "implicit"].includes(name));
  if (other) return [note("Add the grant's own parameters to this request."), curl(client, "/token", { grant_type: quoted(other) })];
  return curl(client, "/introspect", { token: '"$TOKEN"' }, "`TOKEN` to the token to check");
}

/** @param {StoredObject} client */
export const tryCard = (client) => card("A request to try", steps(client));
