# yaml-language-server: $schema=../schemas/config.schema.json
# Read the password with `grantry secret show user alice`.
users:
  - username: alice
    password: {generate: true}
    roles: [admin, staff]
    claims: {name: Alice Example, email: alice@example.com, email_verified: true}
