# yaml-language-server: $schema=../schemas/config.schema.json
# `cargo build` puts both libraries beside the server, where they are found by name.
plugins:
  - name: tenant
    library: tenant
    grant_types: ["urn:grantry:grant-type:tenant"]
    settings: {lifetime: 300}

  - name: paseto
    library: paseto
    token_formats: [paseto]
    secrets:
      key: {generate: true}
