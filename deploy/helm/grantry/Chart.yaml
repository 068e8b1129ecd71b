apiVersion: v2
name: grantry
description: An OAuth 2.0 and OpenID Connect server that is configured as code and extended by plugins
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.25.0-0"
