"""Tests real Gitea, set up with the recipe's settings and commands."""

import os
import pwd
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.readme import free_ports, substituted
from harness.server import Server
from page import ISSUER, recipe
from programs import PROGRAMS, environment, shell, started, status_of
from provider import grantry, sign_in

CONFIG, SETTINGS, COMMANDS = recipe("Gitea")
INSTALLATION = """
[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = {port}
ROOT_URL = http://127.0.0.1:{port}/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
[cron.update_checker]
ENABLED = false
[log]
LEVEL = Warn
"""


@dataclass(frozen=True)
class Gitea:
    url: str
    server: Server


def install(home, port):
    """Returns the options for running Gitea. Gitea refuses to run as root, so root runs it as `nobody`."""
    (home / "custom/conf").mkdir(parents=True)
    (home / "custom/conf/app.ini").write_text(INSTALLATION.format(port=port) + SETTINGS)
    # Copy the files, since `nobody` cannot read root's cache.
    shutil.copy(PROGRAMS / "gitea", home)
    authority = shutil.copy(os.environ["REQUESTS_CA_BUNDLE"], home)
    variables = environment(
        home, PATH=f"{home}:{os.defpath}", SSL_CERT_FILE=authority, GITEA_WORK_DIR=str(home)
    )
    options = {"cwd": home, "env": variables}
    if os.getuid() != 0:
        return options
    nobody = pwd.getpwnam("nobody")
    for path in [home, *home.rglob("*")]:
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return options | {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


@pytest.fixture(scope="module")
def gitea(tmp_path_factory):
    (port,) = free_ports(1)
    url = f"http://127.0.0.1:{port}"
    config = substituted(CONFIG, [("https://git.example.com", url)])
    with grantry(tmp_path_factory.mktemp("grantry"), config) as server, tempfile.TemporaryDirectory() as home:
        options = install(Path(home), port)
        options["env"]["CLIENT_SECRET"] = server.secret("client", "gitea")
        shell("gitea migrate", **options)
        shell(substituted(COMMANDS, [(ISSUER, server.url)]), **options)
        with started(["gitea", "web"], lambda: status_of(f"{url}/api/healthz") == 200, **options):
            yield Gitea(url, server)


@pytest.mark.parametrize(("username", "admin_status"), [("dana", 403), ("pat", 200)])
def test_a_user_gets_an_account_and_only_platform_administers(gitea, browser, username, admin_status):
    browser.visit(f"{gitea.url}/user/oauth2/grantry")
    sign_in(browser, gitea.server, username)
    assert browser.response.url == f"{gitea.url}/"

    browser.visit(f"{gitea.url}/user/settings")
    assert browser.page.find("input", attrs={"name": "name"})["value"] == username
    assert f"{username}@example.com" in browser.response.text
    browser.visit(f"{gitea.url}/-/admin")
    assert browser.response.status_code == admin_status


def test_a_user_without_a_role_gets_no_account(gitea, browser):
    browser.visit(f"{gitea.url}/user/oauth2/grantry")
    browser.log_in("gus", gitea.server.secret("user", "gus"))
    browser.visit(f"{gitea.url}/user/settings")
    assert browser.response.url.startswith(f"{gitea.url}/user/login")
    assert status_of(f"{gitea.url}/gus") == 404
