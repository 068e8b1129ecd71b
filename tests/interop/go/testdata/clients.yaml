# Added to the starter config. Without grace, a spent refresh token is refused at once.
clients:
  - client_id: confidential
    secret: {generate: true}
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [http://127.0.0.1/callback]
    scopes: [openid, profile, email, groups]
    tokens: {refresh_grace: 0s}

  - client_id: public
    token_endpoint_auth_method: none
    id_token_signed_response_alg: ES384
    grant_types: [authorization_code, refresh_token]
    redirect_uris: [http://127.0.0.1/callback]
    scopes: [openid, profile, email, groups]
    tokens: {refresh_grace: 0s}
