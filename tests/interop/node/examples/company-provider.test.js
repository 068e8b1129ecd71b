// examples/company-provider, with oidc-provider as the company's provider and openid-client for each application.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { after, test } from "node:test";
import * as oidc from "openid-client";
import { request } from "playwright-core";
import { startApplication } from "../harness/application.js";
import { heading, launchBrowser, newPage, press } from "../harness/browser.js";
import { startGrantry } from "../harness/grantry.js";
import { authorization, discover } from "../harness/relying-party.js";
import { signInUpstream, startUpstream } from "../harness/upstream.js";

const upstream = await startUpstream();
after(upstream.stop);
const secrets = { GRAFANA_SECRET: randomUUID(), ARGOCD_SECRET: randomUUID(), OAUTH2_PROXY_SECRET: randomUUID() };
const grantry = await startGrantry({
  config: new URL("../../../../examples/company-provider/config", import.meta.url),
  // Without an issuer, Grantry takes the address that it listens on.
  replace: { "  issuer: https://id.example.com\n": "", "https://login.example.com": upstream.url },
  env: { ...secrets, CORP_SECRET: upstream.secret },
});
after(grantry.stop);
upstream.register(`${grantry.url}/login/corp/callback`);
const browser = await launchBrowser();
after(() => browser.close());

const SCOPE = "openid profile email groups";
const WEB_APPLICATIONS = {
  grafana: {
    secret: secrets.GRAFANA_SECRET,
    callback: "https://grafana.example.com/login/generic_oauth",
    afterLogout: "https://grafana.example.com/login",
  },
  argocd: {
    secret: secrets.ARGOCD_SECRET,
    callback: "https://argocd.example.com/auth/callback",
    afterLogout: "https://argocd.example.com",
  },
  "oauth2-proxy": { secret: secrets.OAUTH2_PROXY_SECRET, callback: "https://tools.example.com/oauth2/callback" },
};

/** Follows redirects until a URL belongs to neither server. A browser would continue to the example's hosts. */
async function followRedirects(agent, start, account) {
  let url = new URL(start);
  for (let hops = 0; [grantry.url, upstream.url].includes(url.origin); hops++) {
    assert.ok(hops < 10, "the redirects do not end");
    const login = url.pathname.startsWith("/interaction/") && { method: "POST", form: { account } };
    const response = await agent.fetch(url.href, { maxRedirects: 0, ...login });
    const { location } = response.headers();
    if (!location) return { status: response.status(), text: await response.text() };
    url = new URL(location, url);
  }
  return { url };
}

async function signInTo(t, clientId, account) {
  const agent = await request.newContext();
  t.after(() => agent.dispose());
  const { secret, callback } = WEB_APPLICATIONS[clientId];
  const client = await discover(grantry.url, clientId, oidc.ClientSecretBasic(secret));
  const { url, redeem } = await authorization(client, { redirect_uri: callback, scope: SCOPE });
  const end = await followRedirects(agent, url, account);
  return { agent, client, end, redeem: () => redeem(end.url ?? assert.fail(end.text)) };
}

async function assertPatStaysSignedIn(client, tokens) {
  const fresh = await oidc.refreshTokenGrant(client, tokens.refresh_token);
  const userinfo = await oidc.fetchUserInfo(client, fresh.access_token, "corp:pat");
  for (const claims of [tokens.claims(), fresh.claims(), userinfo]) {
    assert.equal(claims.sub, "corp:pat");
    assert.equal(claims.name, "Pat Platform");
    assert.equal(claims.preferred_username, "pat");
    assert.equal(claims.email, "pat@example.com");
    assert.equal(claims.email_verified, true);
    assert.deepEqual(claims.groups.toSorted(), ["platform", "staff"]);
  }
}

for (const [clientId, { afterLogout }] of Object.entries(WEB_APPLICATIONS)) {
  test(`${clientId} gets the user's groups, with no page of Grantry's between`, async (t) => {
    const { client, redeem } = await signInTo(t, clientId, "pat");
    await assertPatStaysSignedIn(client, await redeem());
  });

  if (!afterLogout) continue;
  test(`${clientId} gets the user back after signing out`, async (t) => {
    const { agent, client, redeem } = await signInTo(t, clientId, "pat");
    const parameters = { id_token_hint: (await redeem()).id_token, post_logout_redirect_uri: afterLogout };
    const end = await followRedirects(agent, oidc.buildEndSessionUrl(client, parameters));
    assert.equal(end.url?.href, new URL(afterLogout).href, end.text);
  });
}

for (const [clientId, path] of Object.entries({ kubectl: "", "argocd-cli": "/auth/callback" })) {
  test(`${clientId} gets the user's groups on a loopback port, after consent`, async (t) => {
    const listener = await startApplication();
    t.after(listener.stop);
    const page = await newPage(t, browser);
    const client = await discover(grantry.url, clientId);
    const redirect_uri = listener.url + path;
    // kubelogin's URI has no path and it repeats that at /token, where openid-client would add a slash.
    client[oidc.customFetch] = (endpoint, options) => {
      if (options.body?.has("redirect_uri")) options.body.set("redirect_uri", redirect_uri);
      return fetch(endpoint, options);
    };
    const { url, redeem } = await authorization(client, { redirect_uri, scope: `${SCOPE} offline_access` });
    await page.goto(url);
    await signInUpstream(page, "pat");
    assert.match(await heading(page), /^Allow /);
    await press(page, "Allow");
    await assertPatStaysSignedIn(client, await redeem(page.url()));
  });
}

test("an employee outside engineering gets into Grafana but not Argo CD", async (t) => {
  const grafana = await signInTo(t, "grafana", "sam");
  assert.deepEqual((await grafana.redeem()).claims().groups, ["staff"]);
  const argocd = await signInTo(t, "argocd", "sam");
  await assert.rejects(argocd.redeem(), { error: "access_denied" });
});

test("a guest of the company is refused", async (t) => {
  const { end } = await signInTo(t, "grafana", "gus");
  assert.equal(end.status, 403);
  assert.match(end.text, /This account has no access/);
});
