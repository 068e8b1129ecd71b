# yaml-language-server: $schema=../../../schemas/config.schema.json
server:
  issuer: https://id.example.com
  pages: {name: Example Corp}
