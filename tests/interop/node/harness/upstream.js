// oidc-provider as a company's provider. Its own login pages load a font from the internet, so it gets a plain one.
import { generateKeyPairSync, randomUUID } from "node:crypto";
import { text } from "node:stream/consumers";
import Provider from "oidc-provider";
import { press } from "./browser.js";
import { sendPage, startSite } from "./site.js";

const PEOPLE = {
  pat: { name: "Pat Platform", groups: ["employees", "platform-team", "book-club"] },
  sam: { name: "Sam Sales", groups: ["employees"] },
  gus: { name: "Gus Guest", groups: ["guests"] },
};

const LOGIN_FORM = `<form method="post"><label>Account <input name="account"></label>
  <button>Next</button><button name="cancel">Cancel</button></form>`;

/** Starts the provider. It and Grantry need each other's URL, so it answers only after `register` is called. */
export async function startUpstream() {
  const secret = randomUUID();
  let provider, protocol;
  const site = await startSite((request, response) =>
    request.url.startsWith("/interaction/") ? interact(provider, request, response) : protocol(request, response),
  );
  const register = (redirectUri) => {
    provider = new Provider(site.url, settings({ client_secret: secret, redirect_uris: [redirectUri] }));
    protocol = provider.callback();
  };
  return { ...site, secret, register };
}

export async function signInUpstream(page, account) {
  await page.getByLabel("Account").fill(account);
  await press(page, "Next");
}

function settings(client) {
  const { privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  return {
    clients: [{ client_id: "grantry", ...client }],
    jwks: { keys: [privateKey.export({ format: "jwk" })] },
    cookies: { keys: [randomUUID()] },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    claims: { profile: ["name", "preferred_username"], email: ["email", "email_verified"], groups: ["groups"] },
    findAccount: (_context, id) => ({
      accountId: id,
      claims: () => ({
        sub: id,
        preferred_username: id,
        email: `${id}@example.com`,
        email_verified: true,
        ...PEOPLE[id],
      }),
    }),
    renderError: (context, error) => {
      context.body = error;
    },
  };
}

async function interact(provider, request, response) {
  if (request.method === "GET") return sendPage(response, "Company login", LOGIN_FORM);
  const form = new URLSearchParams(await text(request));
  if (form.has("cancel")) return provider.interactionFinished(request, response, { error: "access_denied" });

  const { params } = await provider.interactionDetails(request, response);
  const accountId = form.get("account");
  const grant = new provider.Grant({ accountId, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const result = { login: { accountId }, consent: { grantId: await grant.save() } };
  await provider.interactionFinished(request, response, result);
}
