"""Runs Grantry with an https issuer, a recipe's config and three users."""

import os
from contextlib import contextmanager
from pathlib import Path

from harness.server import running

USERS = """
users:
  - username: dana
    password: {generate: true}
    roles: [developer, staff]
    claims: {name: Dana, email: dana@example.com, email_verified: true}
  - username: pat
    password: {generate: true}
    roles: [platform, staff]
    claims: {name: Pat, email: pat@example.com, email_verified: true}
  - username: gus
    password: {generate: true}
    claims: {name: Gus, email: gus@example.com, email_verified: true}
"""


def certificate():
    """A file with a key and a certificate for 127.0.0.1, from the tests' CA."""
    return Path(os.environ["REQUESTS_CA_BUNDLE"]).with_name("loopback.pem")


@contextmanager
def grantry(folder, config, tls=True):
    (folder / "config").mkdir()
    (folder / "config/recipe.yaml").write_text(config)
    (folder / "config/users.yaml").write_text(USERS)
    if tls:
        settings = f"server: {{tls: {{cert: '{certificate()}', key: '{certificate()}'}}}}"
        (folder / "config/server.yaml").write_text(settings)
    with running(folder) as server:
        yield server


def sign_in(browser, server, username):
    """Continues a sign-in from Grantry's login page."""
    browser.log_in(username, server.secret("user", username))
    browser.press("Allow")
