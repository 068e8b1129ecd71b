"""Tests examples/one-time-code with the commands in its README."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from project import check_go, claims, copy, readme_scripts, serving, shell

GRANT = "urn:example:one-time-code"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = copy(tmp_path_factory.mktemp("code"), "examples/one-time-code", "plugins/go")
    shell(folder, readme_scripts(folder)[0])
    return folder


@pytest.fixture
def server(folder):
    with serving(folder) as server:
        yield server
    # A user may get only a few codes, so each test has its own database.
    shutil.rmtree(folder / "data")


def issue(server, username="alice"):
    backend = {"client_id": "backend", "client_secret": server.secret("backend")}
    return server.token(grant_type=f"{GRANT}:issue", username=username, **backend)


def redeem(server, issued, code=None):
    return server.token(
        grant_type=GRANT, client_id="app", challenge=issued["challenge"], code=code or issued["code"]
    )


def test_its_own_checks(folder):
    check_go(folder)


def test_a_code_signs_the_user_in(server):
    tokens = server.curl(readme_scripts(server.folder)[1])
    assert claims(tokens["id_token"])["sub"] == "alice"
    refreshed = server.token(
        grant_type="refresh_token", client_id="app", refresh_token=tokens["refresh_token"]
    )
    assert claims(refreshed["access_token"])["sub"] == "alice"


def test_a_code_works_once_even_in_parallel(server):
    issued = issue(server)
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: redeem(server, issued), range(4)))
    assert sorted(reply.get("error", "") for reply in replies) == ["", *["invalid_grant"] * 3]
    assert redeem(server, issued)["error"] == "invalid_grant"
    assert issued["challenge"] not in server.log()


def test_guesses_and_codes_are_limited(server):
    for wrong, error in [(4, None), (5, "invalid_grant")]:
        issued = issue(server)
        for _ in range(wrong):
            assert redeem(server, issued, "wrong")["error"] == "invalid_grant"
        assert redeem(server, issued).get("error") == error
    assert [issue(server, "ALICE").get("error") for _ in range(4)] == [None, None, None, "slow_down"]


def test_only_the_backend_issues_and_its_token_is_worthless(server):
    asked = server.token(grant_type=f"{GRANT}:issue", client_id="app", username="alice")
    assert asked["error"] == "unauthorized_client"
    assert issue(server, "nobody")["error"] == "invalid_grant"
    token = claims(issue(server)["access_token"])
    assert (token["sub"], token.get("scope", ""), token["exp"] - token["iat"]) == ("backend", "", 1)
