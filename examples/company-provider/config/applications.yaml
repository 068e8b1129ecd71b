# yaml-language-server: $schema=../../../schemas/config.schema.json
x-application: &application
  grant_types: [authorization_code, refresh_token]
  scopes: &scopes [openid, profile, email, groups]

clients:
  - <<: *application
    client_id: grafana
    client_name: Grafana
    secret: {env: GRAFANA_SECRET}
    redirect_uris: [https://grafana.example.com/login/generic_oauth]
    post_logout_redirect_uris: [https://grafana.example.com/login]

  - <<: *application
    client_id: argocd
    client_name: Argo CD
    secret: {env: ARGOCD_SECRET}
    redirect_uris: [https://argocd.example.com/auth/callback]
    post_logout_redirect_uris: [https://argocd.example.com]
    roles: [developer, platform]

  - <<: *application
    client_id: argocd-cli
    client_name: Argo CD CLI
    token_endpoint_auth_method: none
    redirect_uris: [http://localhost:8085/auth/callback]
    roles: [developer, platform]

  - <<: *application
    client_id: kubectl
    client_name: kubectl
    token_endpoint_auth_method: none
    # On loopback any port matches, so this covers kubelogin's second choice, 18000.
    redirect_uris: [http://localhost:8000]
    roles: [developer, platform]
    # Kubernetes takes the ID token as the credential, and never asks whether it was revoked.
    tokens: {id_lifetime: 10m}

  - <<: *application
    client_id: oauth2-proxy
    client_name: Internal tools
    secret: {env: OAUTH2_PROXY_SECRET}
    redirect_uris: [https://tools.example.com/oauth2/callback]

# The two CLIs do ask for consent: any program on a laptop can claim to be one of them.
whitelists:
  - {client_id: grafana, allowed_scopes: *scopes}
  - {client_id: argocd, allowed_scopes: *scopes}
  - {client_id: oauth2-proxy, allowed_scopes: *scopes}
