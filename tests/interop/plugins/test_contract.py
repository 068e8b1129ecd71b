"""Tests the Python and Go helpers against the server, for messages and host services that no example uses."""

import json
import shutil
from urllib.request import urlopen

import pytest

from project import CHECKOUT, check_go, claims, copy, serving, shell


@pytest.fixture(scope="module", params=["python", "go"])
def server(request, tmp_path_factory):
    folder = copy(tmp_path_factory.mktemp(request.param), "tests/interop/plugins/contract", "plugins/go")
    if request.param == "go":
        check_go(folder)
        shell(folder, "go build -o probe")
        command = "../probe"
    else:
        shutil.copy(CHECKOUT / "plugins/python/grantry_plugin.py", folder)
        command = "python3, ../probe.py"
    config = folder / "config/grantry.yaml"
    config.write_text(config.read_text().replace("COMMAND", command))
    with serving(folder) as server:
        yield server


def ask(server, client="app", grant_type="probe", **form):
    return server.token(client_id=client, client_secret=server.secret(client), grant_type=grant_type, **form)


def test_log_and_check_password(server):
    assert "the probe is configured" in server.log()
    denial = ask(server, password="wrong")
    assert (denial["error"], denial["hint"]) == ("wrong_password", 1)
    token = claims(ask(server, password="right-password")["access_token"])
    assert (token["sub"], token["hooked"]) == ("alice", "alice")


def test_the_services_for_tokens(server):
    parent = ask(server, password="right-password")["access_token"]
    first, second = ask(server, token=parent), ask(server, token=parent)
    assert (first["first"], second["first"], first["found"]) == (True, False, "alice")
    assert claims(first["access_token"])["sub"] == "alice"
    assert ask(server, token="not a JWT")["error_description"]


def test_a_token_format(server):
    assert ask(server, "minted", "client_credentials")["access_token"].startswith("probe.nobody.")
    with urlopen(f"{server.url}/plugins/probe/keys/probe", timeout=60) as keys:
        assert json.load(keys) == {"probe": True}
