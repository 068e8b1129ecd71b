"""Tests examples/legacy-password with the commands in its README."""

import sqlite3
from contextlib import closing

import pytest

from project import check_python, claims, copy, readme_scripts, serving, shell


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = copy(tmp_path_factory.mktemp("legacy"), "examples/legacy-password")
    shell(folder, readme_scripts(folder)[0] + 'echo "$password" > password')
    with serving(folder) as server:
        yield server


@pytest.fixture(scope="module")
def ask(server):
    secret = server.secret("app")
    return lambda grant, **form: server.token(client_id="app", client_secret=secret, grant_type=grant, **form)


def test_its_own_checks(server):
    check_python(server.folder, "plugin.py add_user.py")


def test_the_right_password_signs_in(server):
    tokens = server.curl("password=$(cat password)\n" + readme_scripts(server.folder)[1])
    assert claims(tokens["access_token"])["sub"] == claims(tokens["id_token"])["sub"] == "legacy:1"
    assert (server.folder / "password").read_text().strip() not in server.log()


def test_a_wrong_password_and_an_unknown_user_look_alike(ask):
    wrong = ask("password", username="alice", password="wrong")
    assert wrong["error"] == "invalid_grant"
    assert ask("password", username="nobody", password="wrong") == wrong
    assert ask("password", username="alice")["error"] == "invalid_request"


def test_refreshing_works_until_the_account_is_closed(server, ask):
    password = shell(server.folder, "python3 add_user.py bob").strip()
    first = ask("password", username="bob", password=password)
    second = ask("refresh_token", refresh_token=first["refresh_token"])
    assert claims(second["access_token"])["sub"] == "legacy:2"

    with closing(sqlite3.connect(server.folder / "users.db")) as connection, connection:
        connection.execute("UPDATE users SET active = 0 WHERE username = 'bob'")
    assert ask("refresh_token", refresh_token=second["refresh_token"])["error"] == "invalid_grant"
    assert ask("password", username="bob", password=password)["error"] == "invalid_grant"
