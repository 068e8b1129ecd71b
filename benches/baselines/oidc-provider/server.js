// oidc-provider with its in-memory adapter. Each client's id says which kind of token it gets.
import { generateKeyPairSync, randomBytes } from "node:crypto";
import Provider from "oidc-provider";

const { PORT, SECRET } = process.env;
const AUDIENCE = "https://api.example.com";
const SCOPE = "invoices:read";
const FORMATS = {
  es256: { accessTokenFormat: "jwt", jwt: { sign: { alg: "ES256" } } },
  rs256: { accessTokenFormat: "jwt", jwt: { sign: { alg: "RS256" } } },
  opaque: { accessTokenFormat: "opaque" },
};

const key = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: "jwk" });

const provider = new Provider(`http://127.0.0.1:${PORT}`, {
  clients: Object.keys(FORMATS).map((id) => ({
    client_id: id,
    client_secret: SECRET,
    grant_types: ["client_credentials"],
    response_types: [],
    redirect_uris: [],
  })),
  jwks: { keys: [key("ec", { namedCurve: "P-256" }), key("rsa", { modulusLength: 2048 })] },
  cookies: { keys: [randomBytes(32).toString("hex")] },
  ttl: { ClientCredentials: 3600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: (ctx, client, token) => token.clientId === client.clientId },
    resourceIndicators: {
      enabled: true,
      defaultResource: () => AUDIENCE,
      getResourceServerInfo: (ctx, resource, client) => ({ scope: SCOPE, audience: AUDIENCE, ...FORMATS[client.clientId] }),
    },
  },
});

provider.listen(Number(PORT), "127.0.0.1");
