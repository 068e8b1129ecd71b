"""oidc-provider on Node, in memory."""

import json
import os
from pathlib import Path

from baselines.install import install
from support import cores, fixtures
from support.platform import first_line
from support.server import Server


class OidcProvider(Server):
    name = "oidc-provider"
    introspection_path = "/token/introspection"
    warm_up_seconds = 1
    is_suspended_when_idle = True

    def __init__(self, release: Path) -> None:
        self._installation = install("oidc-provider")
        self._node = self._installation / "nodejs/bin/node"
        super().__init__(release, cores.SERVER)

    def start(self) -> None:
        environment = {"NODE_ENV": "production", "PORT": str(self.port), "SECRET": fixtures.SECRET}
        self.launch(
            [self._node, self._installation / "server.js"],
            environment | {"PATH": os.environ["PATH"]},
            "/jwks",
        )
        package = json.loads((self._installation / "node_modules/oidc-provider/package.json").read_text())
        print(f"oidc-provider {package['version']} on Node {first_line(self._node, '--version')}, in memory.")

    def secret(self, client_id: str) -> str:
        return fixtures.SECRET
