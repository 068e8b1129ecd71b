# yaml-language-server: $schema=../../schemas/config.schema.json
# An application that users sign in to. On loopback, it may use any port.
clients:
  - client_id: web
    client_name: Example app
    secret: {generate: true}
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [http://127.0.0.1/callback]
    post_logout_redirect_uris: [http://127.0.0.1/signed-out]
    scopes: [openid, profile, email, groups, invoices:read]
