"""Tests real Vault, set up with the recipe's commands. Users sign in with Vault's command line."""

import json
import secrets
import subprocess

import pytest

from harness.readme import free_ports, substituted
from harness.server import TIMEOUT
from page import ISSUER, recipe
from programs import environment, shell, started, status_of
from provider import grantry, sign_in

CONFIG, COMMANDS = recipe("Vault")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with grantry(tmp_path_factory.mktemp("grantry"), CONFIG) as server:
        yield server


@pytest.fixture(scope="module")
def vault(tmp_path_factory, server):
    """The environment of a user's command line."""
    (port,) = free_ports(1)
    url = f"http://127.0.0.1:{port}"
    root_token = secrets.token_hex()
    # Without an address, one of Vault's libraries would look for a session bus, or start one.
    user = environment(tmp_path_factory.mktemp("vault"), VAULT_ADDR=url, DBUS_SESSION_BUS_ADDRESS="disabled:")
    command = [
        "vault",
        "server",
        "-dev",
        "-dev-no-store-token",
        f"-dev-listen-address=127.0.0.1:{port}",
        f"-dev-root-token-id={root_token}",
    ]

    def is_ready():
        return status_of(f"{url}/v1/sys/auth", headers={"X-Vault-Token": root_token}) == 200

    with started(command, is_ready, env=user):
        operator = user | {"VAULT_TOKEN": root_token, "CLIENT_SECRET": server.secret("client", "vault")}
        shell(substituted(COMMANDS, [(ISSUER, server.url)]), env=operator)
        yield user


def vault_login(vault, server, browser, username):
    (port,) = free_ports(1)
    options = ["-method=oidc", "-no-store", "-format=json", "skip_browser=true", f"port={port}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(["vault", "login", *options], env=vault, **pipes) as login:
        try:
            url = next(line.strip() for line in login.stderr if f"{server.url}/" in line)
            browser.visit(url)
            sign_in(browser, server, username)
            output, errors = login.communicate(timeout=TIMEOUT)
        finally:
            login.kill()
    return subprocess.CompletedProcess(login.args, login.returncode, output, errors)


def test_a_developer_gets_the_policy(vault, server, browser):
    login = vault_login(vault, server, browser, "dana")
    assert login.returncode == 0, login.stderr
    token = json.loads(login.stdout)["auth"]["client_token"]
    known = json.loads(shell("vault token lookup -format=json", env=vault | {"VAULT_TOKEN": token}))["data"]
    assert known["display_name"] == "oidc-dana"
    assert known["policies"] == ["default", "developer"]


@pytest.mark.parametrize("username", ["pat", "gus"], ids=["another role", "no role"])
def test_another_user_gets_no_token(vault, server, browser, username):
    login = vault_login(vault, server, browser, username)
    assert login.returncode != 0
    assert 'claim "groups"' in login.stderr
