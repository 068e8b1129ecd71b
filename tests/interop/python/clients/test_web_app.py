"""Tests examples/web-app, which uses Authlib, started by the commands in the example's README."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass

import pytest

from harness.server import BINARY, CHECKOUT, Server, eventually, serving

EXAMPLE = CHECKOUT / "examples/web-app"
ALICE = {
    "sub": "alice",
    "name": "Alice Example",
    "preferred_username": "alice",
    "email": "alice@example.com",
    "email_verified": True,
    "groups": ["editors", "staff"],
}


@dataclass(frozen=True)
class Example:
    url: str
    password: str
    server: Server


def readme_script(issuer):
    serve, script = re.findall(r"```sh\n(.*?)```", (EXAMPLE / "README.md").read_text(), re.DOTALL)
    assert serve == "../../target/debug/grantry serve\n"
    for printed, ours in [
        # This suite's requirements include the example's.
        ("python3 -m venv .venv\n.venv/bin/pip install -r requirements.txt\n", ""),
        (".venv/bin/flask", f"exec {shlex.quote(sys.prefix)}/bin/flask"),
        ("../../target/debug/grantry", shlex.quote(BINARY)),
        ("http://127.0.0.1:8080", issuer),
        ("--port 3000", "--port 0"),
    ]:
        assert printed in script
        script = script.replace(printed, ours)
    return script


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.setenv("GRANTRY_SERVER__LOG__LEVEL", "debug")
    shutil.copy(EXAMPLE / "app.py", tmp_path)
    shutil.copytree(EXAMPLE / "templates", tmp_path / "templates")
    log = tmp_path / "app.log"
    with serving(tmp_path, config=EXAMPLE / "config") as server, log.open("w") as output:
        command = ["sh", "-ec", readme_script(server.url)]
        with subprocess.Popen(command, cwd=tmp_path, stdout=output, stderr=output) as process:

            def started():
                assert process.poll() is None, log.read_text()
                return re.search(r"Running on (\S+)\n", log.read_text())

            try:
                url = eventually(started)[1]
                yield Example(url, log.read_text().splitlines()[0], server)
            finally:
                process.kill()
                # pytest shows this only for a test that failed.
                print(log.read_text())


@pytest.fixture
def at_consent(browser, example):
    browser.visit(example.url)
    browser.follow("Sign in")
    browser.log_in("alice", example.password)


@pytest.fixture
def signed_in(browser, at_consent):
    browser.press("Allow")


def shown(browser, part):
    return json.loads(browser.text(f"#{part}"))


def is_signed_out(browser):
    return browser.text("a[href='/login']") == "Sign in"


@pytest.mark.usefixtures("signed_in")
def test_the_claims_are_shown(browser, example):
    claims = shown(browser, "claims")
    assert {name: claims.get(name) for name in ALICE} == ALICE
    assert (claims["iss"], claims["aud"]) == (example.server.url, "web")
    # Authlib checks these two only where they are present.
    assert claims.keys() >= {"nonce", "at_hash"}
    assert shown(browser, "userinfo") == ALICE


@pytest.mark.usefixtures("at_consent")
def test_an_unticked_scope_stays_out_after_a_refresh_too(browser):
    browser.untick("email")
    for button in ["Allow", "Refresh"]:
        browser.press(button)
        assert browser.response.status_code == 200, browser.response.text
        for part in ["claims", "userinfo"]:
            assert shown(browser, part).keys() & {"name", "email"} == {"name"}, (button, part)


@pytest.mark.usefixtures("at_consent")
def test_a_denial_is_shown(browser):
    browser.press("Deny")
    assert browser.text("#error") == "access_denied"
    assert is_signed_out(browser)


@pytest.mark.usefixtures("signed_in")
def test_each_refresh_rotates_the_token_and_brings_the_current_claims(browser, example):
    fingerprints = {browser.text("#fingerprint")}
    example.server.edit("users.yaml", "[editors, staff]", "[auditors]")
    for _ in range(2):
        browser.press("Refresh")
        fingerprints.add(browser.text("#fingerprint"))
        assert shown(browser, "claims")["groups"] == shown(browser, "userinfo")["groups"] == ["auditors"]
    assert len(fingerprints) == 3


@pytest.mark.usefixtures("signed_in")
def test_a_removed_user_is_signed_out_at_the_next_refresh(browser, example):
    example.server.edit("users.yaml", "username: alice", "username: carol")
    browser.press("Refresh")
    assert browser.text("#error") == "invalid_grant"
    assert is_signed_out(browser)


@pytest.mark.usefixtures("signed_in")
def test_signing_out_revokes_the_tokens_and_ends_the_session(browser, example):
    browser.press("Sign out")
    assert (browser.response.status_code, browser.response.url) == (200, f"{example.url}/")
    eventually(lambda: 'path="/revoke" status=200' in (example.server.folder / "log").read_text())
    browser.follow("Sign in")
    assert browser.response.url.startswith(f"{example.server.url}/")
    assert browser.text("label[for=password]") == "Password"


@pytest.mark.usefixtures("signed_in")
def test_the_user_is_told_when_grantry_is_down(browser, example):
    example.server.stop()
    browser.press("Refresh")
    assert "Grantry is not available" in browser.text("#notice")
    browser.press("Sign out")
    assert "you are still signed in there" in browser.text("#notice")
    assert is_signed_out(browser)
