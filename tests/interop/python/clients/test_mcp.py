"""Tests examples/mcp with the official MCP SDK, started by the commands in the example's README."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import parse_qs, urlsplit

import pytest
import requests

from harness.https_site import https_site
from harness.readme import blocks, free_ports, substituted
from harness.server import BINARY, CHECKOUT, TIMEOUT, Server, eventually, running

EXAMPLE = CHECKOUT / "examples/mcp"
SERVE, START, CALL, CALL_WITH_DOCUMENT = blocks(EXAMPLE)
PYTHON = (".venv/bin/python", f"exec {shlex.quote(sys.executable)}")
PRINTED_URL = "http://127.0.0.1:8000/mcp"
OTHER_API = "https://other.example.com"
# This client can get tokens that are valid in all but one respect.
ROBOT = """
clients:
  - client_id: robot
    secret: {generate: true}
    grant_types: [client_credentials]
    scopes: ["mcp:tools", other]
    audience: [%s, %s]
scopes:
  - name: other
"""


@dataclass(frozen=True)
class Example:
    url: str
    document_url: str
    server: Server

    def token(self, **form):
        form = {"grant_type": "client_credentials", "scope": "mcp:tools", "resource": self.url} | form
        auth = ("robot", self.server.secret("client", "robot"))
        response = requests.post(f"{self.server.url}/token", auth=auth, data=form, timeout=TIMEOUT)
        assert response.status_code == 200, response.text
        return response.json()["access_token"]

    def initialize(self, token):
        client = {"name": "robot", "version": "1"}
        parameters = {"protocolVersion": "2025-11-25", "capabilities": {}, "clientInfo": client}
        return requests.post(
            self.url,
            headers={"Authorization": f"Bearer {token}", "Accept": "application/json, text/event-stream"},
            json={"jsonrpc": "2.0", "id": 1, "method": "initialize", "params": parameters},
            timeout=TIMEOUT,
        )


@contextmanager
def script(commands, log, folder):
    """Runs shell commands, and yields a function that waits for a pattern in the output and returns its
    group.
    """
    # The SDK would open the developer's browser.
    environment = os.environ | {"BROWSER": "true", "PYTHONUNBUFFERED": "1"}
    with (
        log.open("w") as output,
        subprocess.Popen(
            ["sh", "-ec", commands], cwd=folder, env=environment, stdout=output, stderr=output
        ) as process,
    ):

        def printed(pattern):
            has_ended = process.poll() is not None
            found = re.search(pattern, log.read_text())
            assert found or not has_ended, "it ended early"
            return found

        try:
            yield lambda pattern: eventually(lambda: printed(pattern))[1]
        finally:
            process.kill()
            # pytest shows this only for a test that failed.
            print(log.read_text())


def copy_example(folder, url):
    for name in ["server.py", "client.py"]:
        shutil.copy(EXAMPLE / name, folder)
    pairs = [
        (PRINTED_URL, url),
        (
            "{hosts: [app.example.com, vscode.dev, claude.ai]}",
            "{hosts: [localhost]}\n    private_networks: [127.0.0.1/32]",
        ),
    ]
    (folder / "config").mkdir()
    (folder / "config/grantry.yaml").write_text(
        substituted((EXAMPLE / "config/grantry.yaml").read_text(), pairs)
    )
    (folder / "config/robot.yaml").write_text(ROBOT % (url, OTHER_API))


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    assert SERVE == "../../target/debug/grantry serve\n"
    folder, published = tmp_path_factory.mktemp("mcp"), tmp_path_factory.mktemp("published")
    [port] = free_ports(1)
    url = f"http://127.0.0.1:{port}/mcp"
    copy_example(folder, url)
    with https_site(published) as (origin, authority), pytest.MonkeyPatch.context() as patch:
        document = substituted((EXAMPLE / "client.json").read_text(), [("https://app.example.com", origin)])
        (published / "client.json").write_text(document)
        patch.setenv("SSL_CERT_FILE", str(authority))
        with running(folder) as server:
            pairs = [
                # This suite's requirements include the example's.
                ("python3 -m venv .venv\n.venv/bin/pip install -r requirements.txt\n", ""),
                PYTHON,
                ("http://127.0.0.1:8080", server.url),
                ("--port 8000", f"--port {port}"),
            ]
            with script(substituted(START, pairs), folder / "server.log", folder) as wait_for:
                wait_for(r"running on (\S+)")
                yield Example(url, f"{origin}/client.json", server)


def sign_in(browser, example, wait_for, password):
    """Signs in up to the consent page, and returns the client id of the authorization request."""
    url = wait_for(r"Open this URL.*: (\S+)\n")
    assert url.startswith(f"{example.server.url}/authorize?")
    request = parse_qs(urlsplit(url).query)
    assert (request["resource"], request["code_challenge_method"]) == ([example.url], ["S256"])
    browser.visit(url)
    browser.log_in("alice", password)
    assert browser.text("h1") == "Allow Example MCP client to use your account?"
    assert "Use the tools of the example MCP server" in browser.text("fieldset")
    return request["client_id"][0]


def test_a_client_registers_and_calls_the_tool(tmp_path, browser, example):
    pairs = [PYTHON, (PRINTED_URL, example.url), ("../../target/debug/grantry", shlex.quote(BINARY))]
    with script(substituted(CALL, pairs), tmp_path / "log", example.server.folder) as wait_for:
        client_id = sign_in(browser, example, wait_for, password=wait_for(r"\A(.+)\n"))
        assert "://" not in client_id
        browser.press("Allow")
        assert wait_for(r"(user=.*)\n") == f"user=alice client={client_id}"


def test_a_client_with_a_metadata_document_calls_the_tool(tmp_path, browser, example):
    pairs = [
        PYTHON,
        (PRINTED_URL, example.url),
        ("https://app.example.com/client.json", example.document_url),
    ]
    with script(substituted(CALL_WITH_DOCUMENT, pairs), tmp_path / "log", example.server.folder) as wait_for:
        sign_in(browser, example, wait_for, example.server.secret("user", "alice"))
        assert "Its name and details come from localhost" in browser.text("main")
        browser.press("Allow")
        assert wait_for(r"(user=.*)\n") == f"user=alice client={example.document_url}"


@pytest.mark.parametrize(
    ("form", "status", "error"),
    [({"resource": OTHER_API}, 401, "invalid_token"), ({"scope": "other"}, 403, "insufficient_scope")],
    ids=["for another audience", "without the scope"],
)
def test_the_server_refuses_a_token(example, form, status, error):
    assert example.initialize(example.token()).status_code == 200
    response = example.initialize(example.token(**form))
    assert (response.status_code, response.json()["error"]) == (status, error)
