# yaml-language-server: $schema=../../../schemas/config.schema.json
# Read a password with `grantry secret show user alice`.
users:
  - username: alice
    password: {generate: true}
    roles: [editors, staff]
    claims: {name: Alice Example, email: alice@example.com, email_verified: true}

  - username: bob
    password: {generate: true}
    roles: [staff]
    claims: {name: Bob Example, email: bob@example.com, email_verified: true}
