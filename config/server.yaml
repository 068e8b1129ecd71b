# yaml-language-server: $schema=../schemas/config.schema.json
server:
  listen: 127.0.0.1:8080
  tokens:
    access_lifetime: 1h
