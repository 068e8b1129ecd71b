clients:
  - client_id: billing
    secret: {generate: true}
    grant_types: [client_credentials]
    scopes: [read]
    claims: {team: billing}
    metadata: {owner: billing-team}
    tokens: {format: opaque, access_lifetime: 50m}
tests:
  - name: billing's token names its team
    token: {client: billing, grant_type: client_credentials}
    expect: {scope: read, claims: {team: billing}}
