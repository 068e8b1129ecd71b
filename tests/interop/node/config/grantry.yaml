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
  - <<: *client
    client_id: planner
    client_name: Travel planner
    secret: {env: CLIENT_SECRET}
    description: Plans trips with your colleagues, and files the expenses when you are back.
    client_uri: https://planner.example.com
    tos_uri: https://planner.example.com/terms
    policy_uri: https://planner.example.com/privacy
  - client_id: tv
    client_name: Living-room TV
    token_endpoint_auth_method: none
    grant_types: ["urn:ietf:params:oauth:grant-type:device_code", refresh_token]
    scopes: [openid, profile]
    identity_providers: [local]
  - <<: *client
    client_id: hybrid
    secret: {env: CLIENT_SECRET}
    grant_types: [authorization_code, implicit]
    response_types: [code, code id_token]
  - <<: *client
    client_id: secret-jwt
    token_endpoint_auth_method: client_secret_jwt
    secret: {env: CLIENT_SECRET}
  - &keyed
    <<: *client
    client_id: key-jwt
    token_endpoint_auth_method: private_key_jwt
    jwks: $JWKS
  - <<: *keyed
    client_id: bank
    require_pushed_authorization_requests: true
    require_signed_request_object: true
  - <<: *keyed
    client_id: encrypted
    id_token_encrypted_response_alg: ECDH-ES+A256KW
    userinfo_signed_response_alg: ES256
    userinfo_encrypted_response_alg: RSA-OAEP-256
    userinfo_encrypted_response_enc: A256GCM
