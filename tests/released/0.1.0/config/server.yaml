vars:
  domain: example
server:
  trusted_proxies: [127.0.0.0/8]
  reveal_secrets: true
  log: {format: text, level: info}
  tokens: {format: jwt, algorithm: ES256, typ: at+jwt, access_lifetime: 1h, id_lifetime: 1h, refresh_lifetime: 30d, refresh_idle: 7d, refresh_grace: 10s}
  sessions: {lifetime: 12h}
  keys: {rotate_every: 90d, publish_ahead: 1d}
  registration:
    mode: open
    defaults: {scopes: [openid]}
  delegated: [teams/*]
  compat: [management, oauth2, oauth, grants]
  reconcile: {mode: watch, undo_window: 24h, secret_overlap: 0s, max_removals: 50%}
  limits: {request_body: 64KiB}
plugins:
  - name: brief
    library: ../brief.so
    grant_types: ["urn:example:brief"]
    isolation: in-process
    timeout: 20s
