# yaml-language-server: $schema=../../../schemas/config.schema.json
identity_providers:
  - id: corp
    type: oidc
    name: Example Corp
    issuer: https://login.example.com
    client_id: grantry
    secret: {env: CORP_SECRET}
    scopes: [openid, profile, email, groups]
    # The provider also knows guests.
    require_claims: {groups: employees}
    # Applications see these roles as `groups`, and no other group.
    roles:
      claim: groups
      map:
        employees: [staff]
        engineering: [developer]
        platform-team: [platform]
    # Someone who leaves the company can refresh tokens for this long at most.
    reauthenticate_after: 12h

  # No passwords, so users go straight to the provider.
  - {id: local, enabled: false}
