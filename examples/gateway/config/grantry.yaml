# yaml-language-server: $schema=../../../schemas/config.schema.json
server:
  # So that wrong passwords are counted for each caller, and not for nginx as a whole.
  trusted_proxies: [127.0.0.1]

apis:
  - name: orders
    audience: https://orders.example.com
    scopes: [orders:read]
    auth: [bearer, dpop, api_key, basic]

scopes:
  - {name: orders:read, audience: https://orders.example.com}
  - {name: orders:ship, audience: https://orders.example.com}

clients:
  - client_id: shop
    secret: {generate: true}
    api_key: {generate: true}
    grant_types: [client_credentials]
    scopes: [orders:read, orders:ship]

users:
  - username: alice
    password: {generate: true}
