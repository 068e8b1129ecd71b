"""oidc-provider on Node, in memory."""

import json
import os
from pathlib import Path

from contenders.install import install
from rig import cast, cores
from rig.platform import first_line
from rig.server import Server


class OidcProvider(Server):
    name = "oidc-provider"
    introspection_path = "/token/introspection"
    warm_up_seconds = 1
    naps = True

    def __init__(self, release: Path) -> None:
        self._place = install("oidc-provider")
        self._node = self._place / "nodejs/bin/node"
        super().__init__(release, cores.SERVER)

    def start(self) -> None:
        environment = {"NODE_ENV": "production", "PORT": str(self.port), "SECRET": cast.SECRET}
        self.launch(
            [self._node, self._place / "server.js"], environment | {"PATH": os.environ["PATH"]}, "/jwks"
        )
        package = json.loads((self._place / "node_modules/oidc-provider/package.json").read_text())
        print(f"oidc-provider {package['version']} on Node {first_line(self._node, '--version')}, in memory.")

    def secret(self, client_id: str) -> str:
        return cast.SECRET
