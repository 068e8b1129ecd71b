"""Helpers that copy a plugin's folder, run its commands, and serve its config with the server binary."""

import base64
import json
import os
import re
import select
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import urlopen

CHECKOUT = Path(__file__).resolve().parents[3]
BINARY = os.environ["GRANTRY_BINARY"]
OLDEST_PYTHON = shlex.quote(os.environ["INTEROP_OLDEST_PYTHON"])
DOCUMENTED_URL = "http://127.0.0.1:8080"
TIMEOUT = 600


def shell(folder, script):
    done = subprocess.run(["sh", "-ec", script], cwd=folder, capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}"
    return done.stdout


def check_python(folder, files):
    shell(folder, f"{shlex.quote(sys.executable)} -m mypy --strict {files}")
    # Before Python 3.12, finding no tests counts as success.
    assert re.search(r"Ran [1-9]", shell(folder, f"{OLDEST_PYTHON} -m unittest 2>&1"))


def check_go(folder):
    assert shell(folder, "gofmt -l .") == ""
    shell(folder, "go vet ./...")


def copy(root, *folders):
    """Copies folders from the checkout, without files left by running an example. Returns the first copy."""
    leftovers = shutil.ignore_patterns("data", "bin", "users.db", "*.so", ".*_cache")
    for folder in folders:
        shutil.copytree(CHECKOUT / folder, root / folder, ignore=leftovers)
    return root / folders[0]


def readme_scripts(folder):
    """Returns the README's commands for before the server starts, and for while it runs."""
    blocks = re.findall(r"```sh\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)
    before, during = (re.sub(r"(\.\./)+target/debug/grantry", '"$GRANTRY"', block) for block in blocks)
    assert before.endswith('"$GRANTRY" serve &\n')
    return before.removesuffix('"$GRANTRY" serve &\n'), during


def claims(jwt):
    return json.loads(base64.urlsafe_b64decode(jwt.split(".")[1] + "=="))


@dataclass(frozen=True)
class Server:
    url: str
    folder: Path

    def secret(self, client):
        return shell(self.folder, f'"$GRANTRY" secret show client {client}').strip()

    def curl(self, script):
        assert DOCUMENTED_URL in script
        return json.loads(shell(self.folder, script.replace(DOCUMENTED_URL, self.url)))

    def token(self, **form):
        """Returns the body of a token response or of a denial. Any other status fails the test."""
        try:
            response = urlopen(f"{self.url}/token", urlencode(form, doseq=True).encode(), timeout=60)
        except HTTPError as error:
            response = error
        with response:
            body = json.load(response)
        assert response.status == (400 if "error" in body else 200), f"{body}\n{self.log()}"
        return body

    def log(self):
        return (self.folder / "log").read_text()


@contextmanager
def serving(folder):
    command = [BINARY, "serve", "--listen", "127.0.0.1:0"]
    log = folder / "log"
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=stderr, text=True) as process,
    ):
        try:
            readable, _, _ = select.select([process.stdout], [], [], 60)
            greeting = process.stdout.readline() if readable else ""
            assert greeting, f"the server did not start:\n{log.read_text()}"
            yield Server(greeting.split()[-1], folder)
        finally:
            process.kill()
