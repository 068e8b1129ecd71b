"""The real binary, on a copy of the starter config."""

import os
import select
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests

CHECKOUT = Path(__file__).resolve().parents[3]
BINARY = os.environ["GRANTRY_BINARY"]
TIMEOUT = 60


@dataclass(frozen=True)
class Server:
    url: str
    folder: Path

    def get(self, path):
        response = requests.get(self.url + path, timeout=TIMEOUT)
        response.raise_for_status()
        return response.json()

    def discovery(self):
        return self.get("/.well-known/openid-configuration")

    def token(self, client_id):
        show = [BINARY, "secret", "show", "client", client_id]
        secret = subprocess.check_output(show, cwd=self.folder, text=True, timeout=TIMEOUT).strip()
        response = requests.post(
            self.discovery()["token_endpoint"],
            auth=(client_id, secret),
            data={"grant_type": "client_credentials"},
            timeout=TIMEOUT,
        )
        assert response.status_code == 200, response.text
        return response.json()["access_token"]


@contextmanager
def serving(folder, extra_config=None):
    shutil.copytree(CHECKOUT / "config", folder / "config")
    if extra_config:
        (folder / "config/extra.yaml").write_text(extra_config)
    command = [BINARY, "serve", "--listen", "127.0.0.1:0"]
    log = folder / "log"
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        try:
            readable, _, _ = select.select([process.stdout], [], [], TIMEOUT)
            greeting = process.stdout.readline() if readable else ""
            assert greeting, f"the server did not start:\n{log.read_text()}"
            yield Server(greeting.split()[-1], folder)
        finally:
            process.kill()
