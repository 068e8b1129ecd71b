# harness/deployment.js fills in the names that start with a dollar sign.
server: $SERVER

users:
  - username: alice
    password: {env: PASSWORD}
    roles: [staff]
    claims: {name: Alice Example, email: alice@example.com, email_verified: true}

identity_providers:
  - id: corp
    type: oidc
    name: Example Corp
    issuer: $UPSTREAM
    client_id: grantry
    secret: {env: UPSTREAM_SECRET}
    scopes: [openid, profile, email, groups]
    require_claims: {groups: employees}
  - id: partner
    type: oidc
    name: Partner login
    issuer: $OUTAGE
    client_id: grantry

scopes:
  - name: invoices
    description: {en: Read the invoices of one account, nl: De facturen van één rekening lezen}
    icon: credit-card
    structured: {description: {en: Account, nl: Rekening}}

x-client: &client
  grant_types: [authorization_code, refresh_token]
  redirect_uris: [$APPLICATION/callback]
  post_logout_redirect_uris: [$APPLICATION/goodbye]
  scopes: [openid, profile, email, groups, invoices]
  identity_providers: [local]

clients:
  - <<: *client
    client_id: portal
    client_name: Customer portal
    secret: {env: CLIENT_SECRET}
  - <<: *client
    client_id: wiki
    client_name: Team wiki
    secret: {env: CLIENT_SECRET}
    identity_providers: [local, corp, partner]
  - <<: *client
    client_id: intranet
    client_name: Intranet
    secret: {env: CLIENT_SECRET}
    identity_providers: [corp, partner]
  - <<: *client
    client_id: awkward
    client_name: <b>Bold</b> & Arbeitsunfähigkeitsbescheinigungsverwaltungsportal
    secret: {env: CLIENT_SECRET}
  - <<: *client
    client_id: spa
    client_name: Single-page app
    token_endpoint_auth_method: none
    redirect_uris: [$APPLICATION/callback, $APPLICATION/spa]
