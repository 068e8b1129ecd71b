// The clients of MCP hosts, against examples/mcp. Each is configured with only the MCP server's URL.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { launchBrowser, newPage, press, signIn } from "../harness/browser.js";
import { startMcpExample } from "../harness/mcp-example.js";
import { sendPage, startSite } from "../harness/site.js";

const example = await startMcpExample(after);
const loopback = await startSite((_request, response) => sendPage(response, "Signed in"), "127.0.0.1");
after(() => loopback.stop());
const browser = await launchBrowser();
after(() => browser.close());

async function loadVersion1(name) {
  const parts = ["index", "streamableHttp", "auth"].map((part) => import(`${name}/client/${part}.js`));
  return Object.assign({}, ...(await Promise.all(parts)));
}

const SDKS = {
  "1.26": await loadVersion1("mcp-sdk-1.26"),
  "1.32": await loadVersion1("@modelcontextprotocol/sdk"),
  "2.6": await import("@modelcontextprotocol/client"),
};

/** Signs in as Alice and consents. Returns the URL that the browser is redirected to. */
async function allow(context, url) {
  const page = await newPage(context, browser);
  await page.goto(url.href);
  await signIn(page, "alice", example.password);
  assert.match(await page.locator("fieldset").textContent(), /Use the tools of the example MCP server/);
  await press(page, "Allow");
  return new URL(page.url());
}

async function whoami(sdk, options) {
  const client = new sdk.Client({ name: "interop", version: "1" });
  try {
    await client.connect(new sdk.StreamableHTTPClientTransport(example.url, options));
    const result = await client.callTool({ name: "whoami", arguments: {} });
    return result.content[0].text;
  } finally {
    await client.close();
  }
}

/** The OAuth provider that a host passes to the SDK. It sets no scope, and stores the SDK's state in `saved`. */
function hostOf(saved) {
  const redirectUrl = `${loopback.url}/callback`;
  return {
    redirectUrl,
    clientMetadata: {
      client_name: "MCP host",
      redirect_uris: [redirectUrl],
      grant_types: ["authorization_code", "refresh_token"],
      response_types: ["code"],
      token_endpoint_auth_method: "none",
    },
    clientInformation: () => saved.client,
    saveClientInformation: (client) => (saved.client = client),
    tokens: () => saved.tokens,
    saveTokens: (tokens) => (saved.tokens = tokens),
    codeVerifier: () => saved.verifier,
    saveCodeVerifier: (verifier) => (saved.verifier = verifier),
    discoveryState: () => saved.discovery,
    saveDiscoveryState: (discovery) => (saved.discovery = discovery),
    redirectToAuthorization: (url) => (saved.authorizationUrl = url),
  };
}

for (const [version, sdk] of Object.entries(SDKS)) {
  test(`the TypeScript SDK ${version} registers, signs in, calls the tool and refreshes`, async (context) => {
    const saved = {};
    const options = { authProvider: hostOf(saved) };
    await assert.rejects(whoami(sdk, options), sdk.UnauthorizedError);

    const { searchParams } = await allow(context, saved.authorizationUrl);
    const transport = new sdk.StreamableHTTPClientTransport(example.url, options);
    await transport.finishAuth(searchParams.get("code"), searchParams.get("iss"));
    const expected = `user=alice client=${saved.client.client_id}`;
    assert.equal(await whoami(sdk, options), expected);

    const first = saved.tokens;
    saved.tokens = { ...first, access_token: "expired" };
    assert.equal(await whoami(sdk, options), expected);
    assert.notEqual(saved.tokens.refresh_token, first.refresh_token);
  });
}

/** The shape of `fetchDynamicRegistration` in VS Code's src/vs/base/common/oauth.ts. */
function registrationOfVsCode(metadata, scope) {
  const known = ["authorization_code", "refresh_token", "urn:ietf:params:oauth:grant-type:device_code"];
  const ofWeb = ["https://insiders.vscode.dev/redirect", "https://vscode.dev/redirect"];
  return {
    client_name: "Visual Studio Code",
    client_uri: "https://code.visualstudio.com",
    grant_types: metadata.grant_types_supported.filter((name) => known.includes(name)),
    response_types: ["code"],
    redirect_uris: [...ofWeb, "http://127.0.0.1/", "http://127.0.0.1:33418/"],
    scope,
    token_endpoint_auth_method: "none",
    application_type: "native",
  };
}

const jsonAt = async (url) => (await fetch(url)).json();

for (const namesScope of [true, false]) {
  test(`a client that registers as VS Code does, ${namesScope ? "with" : "without"} a scope, calls the tool`, async (context) => {
    const resource = await jsonAt(new URL("/.well-known/oauth-protected-resource/mcp", example.url));
    const metadata = await jsonAt(`${resource.authorization_servers[0]}/.well-known/oauth-authorization-server`);
    const scope = resource.scopes_supported.join(" ");
    const registration = registrationOfVsCode(metadata, namesScope ? scope : undefined);
    assert.equal(registration.grant_types.length, 3);
    const response = await fetch(metadata.registration_endpoint, {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(registration),
    });
    const client = await response.json();
    assert.equal(response.status, 201, client.error_description);
    assert.deepEqual(client.grant_types, ["authorization_code", "refresh_token"]);

    const config = new oidc.Configuration(metadata, client.client_id, undefined, oidc.None());
    oidc.allowInsecureRequests(config);
    const checks = { pkceCodeVerifier: oidc.randomPKCECodeVerifier(), expectedState: oidc.randomState() };
    const target = { resource: resource.resource };
    const url = oidc.buildAuthorizationUrl(config, {
      // VS Code takes any free port when its usual one is in use.
      redirect_uri: `${loopback.url}/`,
      scope,
      state: checks.expectedState,
      code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
      code_challenge_method: "S256",
      ...target,
    });
    const first = await oidc.authorizationCodeGrant(config, await allow(context, url), checks, target);
    const tokens = await oidc.refreshTokenGrant(config, first.refresh_token, target);
    const requestInit = { headers: { Authorization: `Bearer ${tokens.access_token}` } };
    assert.equal(await whoami(SDKS["2.6"], { requestInit }), `user=alice client=${client.client_id}`);
  });
}
