// Signs in with nothing but fetch, starting from /spa?issuer=…, and shows what it got.
const query = new URLSearchParams(location.search);
const client = { client_id: "spa", redirect_uri: `${location.origin}/spa` };

async function json(url, options) {
  const response = await fetch(url, options);
  if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  return response.json();
}

async function begin(metadata) {
  sessionStorage.verifier = crypto.randomUUID() + crypto.randomUUID();
  const digest = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(sessionStorage.verifier));
  const base64 = btoa(String.fromCharCode(...new Uint8Array(digest)));
  const request = new URLSearchParams({
    ...client,
    response_type: "code",
    scope: "openid email",
    code_challenge: base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", ""),
    code_challenge_method: "S256",
  });
  location.assign(`${metadata.authorization_endpoint}?${request}`);
}

async function finish(metadata) {
  const grant = (form) =>
    json(metadata.token_endpoint, { method: "POST", body: new URLSearchParams({ ...client, ...form }) });
  const { refresh_token } = await grant({
    grant_type: "authorization_code",
    code: query.get("code"),
    code_verifier: sessionStorage.verifier,
  });
  const tokens = await grant({ grant_type: "refresh_token", refresh_token });
  const user = await json(metadata.userinfo_endpoint, { headers: { Authorization: `Bearer ${tokens.access_token}` } });
  return { tokens, user };
}

const output = document.querySelector("output");
try {
  sessionStorage.issuer ??= query.get("issuer");
  const metadata = await json(`${sessionStorage.issuer}/.well-known/openid-configuration`);
  if (query.has("issuer")) await begin(metadata);
  else output.textContent = JSON.stringify(await finish(metadata));
} catch (error) {
  output.textContent = JSON.stringify({ error: String(error) });
}
