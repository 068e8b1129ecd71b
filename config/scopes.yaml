# yaml-language-server: $schema=../schemas/config.schema.json
scopes:
  - name: invoices:read
    description: Read your invoices
    audience: https://api.example.com
  - name: invoices:write
    description: Create and change invoices
    audience: https://api.example.com
