scopes:
  - {name: read, description: {en: Read invoices, nl: Facturen lezen}, icon: list-alt, audience: https://api.example}
  - {name: work, claims: [department], dynamic_registration: true}
  - {name: payment, structured: {description: Account}, usage_limit: 5, roles: [finance]}
clients:
  - client_id: web
    client_name: Web
    secrets: [web-secret, {generate: true, expires: 2099-01-01}]
    grant_types: [authorization_code, refresh_token, "urn:ietf:params:oauth:grant-type:device_code"]
    redirect_uris: [{template: "https://web.${domain}/cb"}]
    backchannel_logout_uri: https://web.example/out
    subject_type: pairwise
    scopes: openid profile email read work payment
  - client_id: backend
    secret: backend-secret
    grant_types: ["urn:ietf:params:oauth:grant_type:redelegate"]
    scopes: [read]
  - client_id: mobile
    token_endpoint_auth_method: none
    redirect_uris: [com.example.app:/callback, http://127.0.0.1/callback]
    scopes: [openid]
  - client_id: gateway
    secret: gateway-secret
    api_key: {generate: true}
    grant_types: [client_credentials, "urn:example:brief"]
    allow_introspection: true
  - client_id: ops
    secret: ops-secret
    grant_types: [client_credentials]
    scopes: [grantry.admin]
whitelists:
  - {client_id: mobile, allowed_scopes: [openid]}
blacklists:
  - uri: https://*.evil.example/
apis:
  - {name: invoices, auth: [bearer, api_key], scopes: [read], audience: https://api.example}
rules:
  - name: a team's clients name their owner
    when: client.source.startsWith("teams/")
    require: has(client.metadata.owner)
tests:
  - name: the portal asks before it reads
    authorize: {client: web, user: alice, scope: openid read}
    expect: {consent: asked}
