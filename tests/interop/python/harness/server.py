"""Runs the server binary on a copy of the starter config or of an example's config."""

import os
import select
import shutil
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import requests

CHECKOUT = Path(__file__).resolve().parents[4]
BINARY = os.environ["GRANTRY_BINARY"]
TIMEOUT = 60


def eventually(condition):
    """Polls `condition` until it returns a true value, and returns that value."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


@dataclass(frozen=True)
class Server:
    url: str
    folder: Path
    process: subprocess.Popen

    def stop(self):
        self.process.kill()
        self.process.wait()

    def get(self, path):
        response = requests.get(self.url + path, timeout=TIMEOUT)
        response.raise_for_status()
        return response.json()

    def discovery(self):
        return self.get("/.well-known/openid-configuration")

    def secret(self, kind, name):
        show = [BINARY, "secret", "show", kind, name]
        return subprocess.check_output(show, cwd=self.folder, text=True, timeout=TIMEOUT).strip()

    def edit(self, file, old, new):
        """Changes a config file, and waits until the change is served."""
        path = self.folder / "config" / file
        text = path.read_text()
        assert old in text
        before = self.get("/readyz")["revision"]
        # The server ignores dotfiles, so it never reads a half-written draft.
        draft = path.with_name(".draft")
        draft.write_text(text.replace(old, new))
        draft.replace(path)
        eventually(lambda: self.get("/readyz")["revision"] != before)

    def token(self, client_id):
        response = requests.post(
            self.discovery()["token_endpoint"],
            auth=(client_id, self.secret("client", client_id)),
            data={"grant_type": "client_credentials"},
            timeout=TIMEOUT,
        )
        assert response.status_code == 200, response.text
        return response.json()["access_token"]


@contextmanager
def serving(folder, extra_config=None, config=CHECKOUT / "config"):
    """Copies `config` into `folder`, adds `extra_config` as a file, and runs a server there."""
    shutil.copytree(config, folder / "config")
    if extra_config:
        (folder / "config/extra.yaml").write_text(extra_config)
    with running(folder) as server:
        yield server


@contextmanager
def running(folder, *arguments):
    """Runs a server in `folder` during the block."""
    command = [BINARY, "serve", "--listen", "127.0.0.1:0", *arguments]
    log = folder / "log"
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        try:
            readable, _, _ = select.select([process.stdout], [], [], TIMEOUT)
            greeting = process.stdout.readline() if readable else ""
            assert greeting, f"the server did not start:\n{log.read_text()}"
            yield Server(greeting.split()[-1], folder, process)
        finally:
            process.kill()
