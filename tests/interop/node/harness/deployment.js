// Runs Grantry on ../fixtures/config, with a browser and every site that the config refers to.
import { randomUUID } from "node:crypto";
import * as oidc from "openid-client";
import { startApplication } from "./application.js";
import { PASSWORD, launchBrowser } from "./browser.js";
import { startClock } from "./clock.js";
import { startGrantry } from "./grantry.js";
import { generateKeys } from "./keys.js";
import { authorization, discover } from "./relying-party.js";
import { startSite } from "./site.js";
import { startUpstream } from "./upstream.js";

const keys = await generateKeys();

/** Starts everything. `after` is the test hook that stops it, and `server` is the config's `server` section. */
export async function deploy(after, server = {}) {
  const started = async (starting) => {
    const service = await starting;
    after(() => service.stop());
    return service;
  };
  const application = await started(startApplication());
  const clock = await started(startClock());
  const upstream = await started(startUpstream());
  const outage = await started(startSite((_request, response) => response.writeHead(503).end()));
  // These characters have to be form-encoded for HTTP Basic.
  const secret = `${randomUUID()} +:%/`;
  const grantry = await started(
    startGrantry({
      config: new URL("../fixtures/config", import.meta.url),
      replace: {
        $APPLICATION: application.url,
        $UPSTREAM: upstream.url,
        $OUTAGE: outage.url,
        $JWKS: JSON.stringify(keys.jwks),
        $SERVER: JSON.stringify(server),
      },
      env: { PASSWORD, CLIENT_SECRET: secret, UPSTREAM_SECRET: upstream.secret, ...clock.env },
    }),
  );
  upstream.register(`${grantry.url}/login/corp/callback`);
  const browser = await launchBrowser();
  after(() => browser.close());

  const request = async (clientId, parameters) =>
    authorization(await discover(grantry.url, clientId, oidc.ClientSecretBasic(secret)), {
      redirect_uri: `${application.url}/callback`,
      scope: "openid profile email",
      ...parameters,
    });
  return { application, upstream, grantry, browser, clock, secret, keys, request };
}
