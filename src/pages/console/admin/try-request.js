// A request that a client can make, to paste into a shell or a browser.
import { copyable } from "../lib/actions.js";
import { card, note } from "../lib/blocks.js";
import { issuer } from "../lib/dom.js";

const DEVICE_GRANT = "urn:ietf:params:oauth:grant-type:device_code";
// The example PKCE pair of RFC 7636 appendix B.
const VERIFIER = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const CHALLENGE = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";

const quoted = (text) => (/^[\w:/.=@-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);

const parameter = (name, value) => `--data-urlencode ${quoted(`${name}=`)}${value}`;

function curl({ clientId, tokenEndpointAuthMethod: method }, path, parameters) {
  const id = parameter("client_id", quoted(clientId));
  const credentials = {
    NONE: [id],
    SECRET_BASIC: [`-u ${quoted(encodeURIComponent(clientId))}:"$SECRET"`],
    SECRET_JWT: [parameter("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"), parameter("client_assertion", '"$JWT"')],
  }[method === "PRIVATE_KEY" ? "SECRET_JWT" : method] ?? [id, parameter("client_secret", '"$SECRET"')];
  const rest = Object.entries(parameters).map(([name, value]) => parameter(name, value));
  return copyable([`curl ${quoted(issuer + path)}`, ...credentials, ...rest].join(" \\\n  "));
}

function steps(client) {
  const [grants, redirect] = [client.grantTypes, client.redirectUris[0]];
  if (grants.includes("client_credentials")) return curl(client, "/token", { grant_type: "client_credentials" });
  if (grants.includes("authorization_code") && redirect) {
    const query = { client_id: client.clientId, response_type: "code", redirect_uri: redirect, code_challenge: CHALLENGE, code_challenge_method: "S256" };
    return [
      note("Open this, and sign in:"),
      copyable(`${issuer}/authorize?${new URLSearchParams(query)}`),
      note("Then redeem the code that comes back:"),
      curl(client, "/token", { grant_type: "authorization_code", code: '"$CODE"', redirect_uri: quoted(redirect), code_verifier: VERIFIER }),
    ];
  }
  if (grants.includes(DEVICE_GRANT)) return curl(client, "/device_authorization", {});
  const other = grants.find((name) => !["authorization_code", "refresh_token", "implicit"].includes(name));
  return other ? [note("Add the grant's own parameters:"), curl(client, "/token", { grant_type: quoted(other) })] : curl(client, "/introspect", { token: '"$TOKEN"' });
}

export const tryCard = (client) => card("A request to try", steps(client));
