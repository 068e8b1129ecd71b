users:
  - {username: alice, password: {env: PASSWORD}, roles: [admin]}
