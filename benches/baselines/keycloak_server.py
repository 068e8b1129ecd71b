"""Keycloak in production mode, on PostgreSQL."""

import os
from contextlib import closing
from pathlib import Path
from typing import Any

from baselines.install import install
from harness.client import Client, bearer
from harness.postgres import Postgres
from support import cores, fixtures
from support.server import Server

_ENDPOINTS = "/realms/bench/protocol/openid-connect"


class Keycloak(Server):
    name = "Keycloak"
    introspection_path, keys_path = f"{_ENDPOINTS}/token/introspect", f"{_ENDPOINTS}/certs"
    warm_up_seconds = 3
    is_suspended_when_idle = True

    def __init__(self, release: Path, postgres: Postgres) -> None:
        self._installation, self._postgres = install("keycloak"), postgres
        # Keycloak is pinned to a core only after it has started: on one core, its first start takes minutes.
        super().__init__(release, None)

    def start(self) -> None:
        environment = {
            "PATH": os.environ["PATH"],
            "JAVA_HOME": str(self._installation / "jdk/lib/jvm"),
            "JAVA_OPTS_APPEND": "-XX:ActiveProcessorCount=1",
            # Keycloak would otherwise look for SSSD on the system's D-Bus.
            "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={self.folder}/no-bus",
            "KC_DB_URL": f"jdbc:postgresql://127.0.0.1:{self._postgres.port}/postgres",
            "KC_DB_USERNAME": "grantry",
            "KC_DB_PASSWORD": self._postgres.password,
            "KC_BOOTSTRAP_ADMIN_CLIENT_ID": "setup",
            "KC_BOOTSTRAP_ADMIN_CLIENT_SECRET": fixtures.SECRET,
        }
        options = ["--cache=local", f"--hostname={self.origin}", "--http-enabled=true"]
        options += ["--http-host=127.0.0.1", f"--http-port={self.port}", "--http-management-host=127.0.0.1"]
        command = [self._installation / "server/bin/kc.sh", "start", "--optimized", *options]
        self.launch(command, environment, "/realms/master")
        self._create_realm()
        versions = (self._installation / "installed").read_text().strip()
        print(f"{versions}, with its default heap; its PostgreSQL shares wrk's core.")
        cores.pin(self.pid, cores.SERVER)

    def secret(self, client_id: str) -> str:
        return fixtures.SECRET

    def token_path(self, client_id: str) -> str:
        return f"{_ENDPOINTS}/token"

    def _create_realm(self) -> None:
        path, form = "/realms/master/protocol/openid-connect/token", {"grant_type": "client_credentials"}
        admin = bearer(self.post(path, form, self.credentials("setup")).ok()["access_token"])
        with closing(Client(self.port)) as client:
            client.call("POST", "/admin/realms", _realm(), admin).ok()


def _realm() -> dict[str, Any]:
    """Returns a realm without the default scopes and roles, so that its tokens resemble Grantry's."""
    keys = [
        {"name": "rsa", "providerId": "rsa-generated", "config": {"keySize": ["2048"]}},
        {"name": "ecdsa", "providerId": "ecdsa-generated", "config": {"ecdsaEllipticCurveKey": ["P-256"]}},
    ]
    return {
        "realm": "bench",
        "enabled": True,
        "accessTokenLifespan": 3600,
        "components": {"org.keycloak.keys.KeyProvider": keys},
        "clientScopes": [
            {
                "name": fixtures.SCOPE,
                "protocol": "openid-connect",
                "protocolMappers": [_audience("included.custom.audience", fixtures.AUDIENCE)],
            }
        ],
        "clients": [_client(fixtures.ES256), _client(fixtures.RS256)],
    }


def _client(client_id: str) -> dict[str, Any]:
    return {
        "clientId": client_id,
        "secret": fixtures.SECRET,
        "serviceAccountsEnabled": True,
        "standardFlowEnabled": False,
        "fullScopeAllowed": False,
        "defaultClientScopes": [fixtures.SCOPE],
        "optionalClientScopes": [],
        "attributes": {"access.token.signed.response.alg": client_id.upper()},
        # Only a token's audience may introspect it.
        "protocolMappers": [_audience("included.client.audience", client_id)],
    }


def _audience(key: str, value: str) -> dict[str, Any]:
    return {
        "name": key,
        "protocol": "openid-connect",
        "protocolMapper": "oidc-audience-mapper",
        "config": {key: value, "access.token.claim": "true", "introspection.token.claim": "true"},
    }
