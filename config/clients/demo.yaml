# yaml-language-server: $schema=../../schemas/config.schema.json
# Read the secret with `grantry secret show client demo`.
clients:
  - client_id: demo
    secret: {generate: true}
    grant_types: [client_credentials, "urn:grantry:grant-type:tenant"]
    scopes: [invoices:read, invoices:write]
    default_scopes: [invoices:read]
    metadata:
      tenants: [acme, globex]
