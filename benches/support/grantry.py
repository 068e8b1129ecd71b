"""Runs Grantry on a copy of the starter config."""

import base64
import os
import secrets
import shutil
import subprocess
import time
from collections.abc import Mapping
from http import HTTPStatus
from pathlib import Path

from harness.client import Form, Headers
from harness.context import REPOSITORY
from harness.postgres import Postgres
from support.server import Server


class Grantry(Server):
    """A server with a new database. `files` are added to its config, and `variables` to its environment."""

    name = "Grantry"

    def __init__(
        self,
        release: Path,
        core: int | None = None,
        files: Mapping[str, str] | None = None,
        variables: Mapping[str, str] | None = None,
        postgres: Postgres | None = None,
    ) -> None:
        super().__init__(release, core)
        self.binary, self.sqlite = release / "grantry", self.folder / "data/grantry.db"
        self._secrets: dict[tuple[str, str], str] = {}
        self._environment = {"PATH": os.environ["PATH"], **(variables or {})}
        shutil.copytree(REPOSITORY / "config", self.folder / "config")
        for path, text in (files or {}).items():
            self.write(path, text)
        if postgres:
            self._environment |= {
                "GRANTRY_SERVER__DATABASE": postgres.url(),
                "GRANTRY_SERVER__MASTER_KEY": base64.b64encode(secrets.token_bytes(32)).decode(),
            }

    def start(self) -> None:
        self.launch(
            [self.binary, "serve", "--listen", f"127.0.0.1:{self.port}"], self._environment, "/readyz"
        )

    def write(self, path: str, text: str) -> None:
        file = self.folder / "config" / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)

    def write_by_rename(self, path: str, text: str) -> None:
        """Writes a config file under a name that the server ignores, and renames it into place."""
        self.write(f"{path}.part", text)
        file = self.folder / "config" / path
        file.with_name(f"{file.name}.part").replace(file)

    def secret(self, client_id: str) -> str:
        return self._generated("client", client_id)

    def password(self, username: str) -> str:
        return self._generated("user", username)

    def await_token(self, form: Form, credentials: Headers, timeout_seconds: int) -> None:
        """Repeats a token request until a config change makes it succeed."""
        deadline = time.perf_counter() + timeout_seconds
        while time.perf_counter() < deadline:
            reply = self.post("/token", form, credentials)
            if reply.status not in (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED):
                reply.ok()
                return
            time.sleep(0.002)
        raise RuntimeError(f"there was no token within {timeout_seconds} s")

    def _generated(self, kind: str, name: str) -> str:
        if (kind, name) not in self._secrets:
            show = [self.binary, "secret", "show", kind, name]
            shown = subprocess.check_output(show, cwd=self.folder, env=self._environment, text=True)
            self._secrets[kind, name] = shown.strip()
        return self._secrets[kind, name]
