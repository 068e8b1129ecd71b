"""The upper bound for Grantry: a warp handler that only signs, inserts or looks up a token."""

import os
from pathlib import Path

from baselines.install import NotInstalledError
from support import cores, fixtures
from support.server import Server


class Bare(Server):
    name = "Bare handler"

    def __init__(self, release: Path) -> None:
        self._binary = release / "bare-handler"
        if not self._binary.is_file():
            raise NotInstalledError(
                f"there is no {self._binary}; `cargo build --release -p bare-handler` makes it"
            )
        super().__init__(release, cores.SERVER)

    def start(self) -> None:
        self.launch([self._binary, str(self.port)], {"PATH": os.environ["PATH"]}, "/")

    def secret(self, client_id: str) -> str:
        """The handler ignores the secret.

        It is sent so that every server receives requests of the same size.
        """
        return fixtures.SECRET

    def token_path(self, client_id: str) -> str:
        return f"/token/{client_id}"
