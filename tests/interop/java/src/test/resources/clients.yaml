# Added to the starter config.
clients:
  - client_id: nimbus
    secret: {generate: true}
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [http://127.0.0.1/callback]
    scopes: [openid, profile, email, groups]
    # Without grace, a spent refresh token is refused at once.
    tokens: {refresh_grace: 0s}
