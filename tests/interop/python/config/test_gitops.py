"""Replays a Git history of examples/gitops through the workflow's commands and a running server."""

import json
import os
import shutil
import subprocess
from dataclasses import dataclass

import pytest
import requests

from harness.github import EXAMPLE, run_step
from harness.server import BINARY, TIMEOUT, eventually, running

SERVED = ["--config", "current/base", "--config", "current/production"]
SECRETS = {"CORP_SECRET": "corp-secret", "GATEWAY_SECRET": "gateway-secret"}
CLIENT, TEST = "base/teams/shop/stock.yaml", "base/teams/shop/stock-tests.yaml"
OPERATOR = """
clients:
  - client_id: ops
    secret: {generate: true}
    grant_types: [client_credentials]
    scopes: [grantry.admin]
    metadata: {owner: platform}
"""


def stock(scopes):
    return f"""\
clients:
  - client_id: shop-stock
    secret: {{generate: true}}
    grant_types: [client_credentials]
    scopes: [{scopes}]
    metadata: {{owner: shop}}
"""


def expecting(scope):
    token = "{client: shop-stock, grant_type: client_credentials}"
    return f"tests: [{{name: what stock gets, token: {token}, expect: {{scope: {scope}}}}}]\n"


@dataclass
class Review:
    check: subprocess.CompletedProcess
    test: subprocess.CompletedProcess
    summary: str


class Repository:
    def __init__(self, folder):
        self.folder, self.path = folder, folder / "repository"
        shutil.copytree(EXAMPLE, self.path)
        self.git("init", "--quiet")
        self.commit({"base/operator.yaml": OPERATOR})

    def git(self, *arguments):
        author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
        environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
        return subprocess.check_output(
            ["git", *author, *arguments], cwd=self.path, env=environment, text=True
        ).strip()

    def commit(self, files):
        for name, text in files.items():
            (self.path / name).unlink() if text is None else (self.path / name).write_text(text)
        self.git("add", "--all")
        self.git("commit", "--quiet", "--message", "Change")

    def review(self):
        """Runs the workflow's review commands on the last commit, without any secret."""
        summary = self.folder / "summary.md"
        summary.write_text("")
        check, _, test = (
            run_step(job, name, self.path, self.folder, ENVIRONMENTS="production")
            for job, name in [("check", "Check"), ("plan", "Plan"), ("check", "Test")]
        )
        return Review(check, test, summary.read_text())

    def deliver(self):
        """Publishes the commit as git-sync does: it creates a worktree and then switches a symlink."""
        commit = self.git("rev-parse", "HEAD")
        self.git("worktree", "add", "--quiet", "--detach", self.folder / "worktrees" / commit, commit)
        (self.folder / "next").symlink_to(f"worktrees/{commit}")
        (self.folder / "next").replace(self.folder / "current")
        return commit


class Production:
    def __init__(self, repository, server):
        self.repository, self.server = repository, server
        self.admin = self.token("ops", self.secret("ops"), scope="grantry.admin")["access_token"]

    def run(self, *arguments):
        return subprocess.run(
            [BINARY, *arguments], cwd=self.server.folder, capture_output=True, text=True
        ).stdout

    def secret(self, client):
        return self.run("secret", "show", "client", client, *SERVED).strip()

    def post(self, path, client, secret, **form):
        return requests.post(self.server.url + path, form, auth=(client, secret), timeout=TIMEOUT).json()

    def token(self, client, secret, **form):
        return self.post("/token", client, secret, grant_type="client_credentials", **form)

    def is_active(self, token):
        return self.post("/introspect", "gateway", SECRETS["GATEWAY_SECRET"], token=token)["active"]

    def status(self):
        headers = {"Authorization": f"Bearer {self.admin}"}
        return requests.get(f"{self.server.url}/api/status", headers=headers, timeout=TIMEOUT).json()

    def plan(self):
        return json.loads(
            self.run(
                "plan", "--config", "repository/base", "--config", "repository/production", "--format", "json"
            )
        )

    def merge(self):
        """Delivers the commit, and checks that the server applies exactly what `plan` showed."""
        plan, commit = self.plan(), self.repository.deliver()
        eventually(lambda: self.status()["revision"] == plan["revision"] and self.status()["config"] == "ok")
        applied = self.status()["history"][0]
        assert applied["commit"] == commit
        assert outline(applied["plan"]) == outline(plan)
        assert self.plan()["changes"] == []
        return outline(plan)


def outline(plan):
    return [(change["action"], change["name"], change["widens"]) for change in plan["changes"]]


@pytest.fixture
def production(tmp_path, monkeypatch):
    for name, value in SECRETS.items():
        monkeypatch.setenv(name, value)
    repository = Repository(tmp_path)
    repository.deliver()
    with running(tmp_path, *SERVED) as server:
        yield Production(repository, server)


def passed_review(repository):
    review = repository.review()
    assert review.check.returncode == 0, review.check
    assert review.test.returncode == 0, review.test
    return review.summary


def test_check_plan_test_and_the_server_agree_on_every_commit(production):
    repository = production.repository

    # Add a client.
    repository.commit({CLIENT: stock("orders:read"), TEST: expecting("orders:read")})
    assert "shop-stock" in passed_review(repository)
    assert production.merge() == [("create", "shop-stock", True)]
    secret = production.secret("shop-stock")
    first = production.token("shop-stock", secret)
    assert first["scope"] == "orders:read"

    # Widen its scopes. The team's test fails, and its output predicts what the server then issues.
    repository.commit({CLIENT: stock("orders:read, invoices:read")})
    review = repository.review()
    assert (review.check.returncode, review.test.returncode) == (0, 1)
    assert "widens" in review.summary.lower()
    assert "invoices:read" in review.summary
    assert production.merge() == [("update", "shop-stock", True)]
    wider = production.token("shop-stock", secret)["scope"]
    assert set(wider.split()) == {"orders:read", "invoices:read"}
    (actual,) = (line for line in review.test.stdout.splitlines() if "actual" in line)
    assert all(scope in actual for scope in wider.split())
    widened = production.status()["revision"]

    # A changed test is shown to the reviewer, but does not change what is served.
    repository.commit({TEST: expecting(wider)})
    assert "**update test** `what stock gets`" in passed_review(repository)
    assert not production.plan()["changed"]
    good = repository.git("rev-parse", "HEAD")

    # Break a rule.
    repository.commit({CLIENT: stock("orders:read, invoices:read, invoices:write")})
    review, plan = repository.review(), production.plan()
    assert (review.check.returncode, review.test.returncode, plan["ok"]) == (1, 1, False)
    repository.deliver()
    error, closed = eventually(lambda: production.status()["errors"])
    assert "is not open to teams/shop" in closed["message"]
    assert "only billing writes invoices" in error["message"]
    fault, _ = plan["diagnostics"]
    assert fault["message"].replace("repository/", "current/") == error["message"]
    assert f"::error file={CLIENT},line={error['line']}," in review.check.stdout
    assert production.status()["revision"] == widened
    assert production.token("shop-stock", secret, scope="invoices:write")["error"] == "invalid_scope"

    # Fix the violation. The pull request is planned against a base branch that is broken.
    repository.git("revert", "--no-edit", "HEAD")
    assert repository.git("diff", good) == ""
    assert "shop-stock" in passed_review(repository)
    repository.deliver()
    eventually(lambda: production.status()["config"] == "ok")
    assert production.status()["revision"] == widened

    # Remove the client.
    repository.commit({CLIENT: None, TEST: None})
    assert "remove" in passed_review(repository).lower()
    assert production.merge() == [("remove", "shop-stock", False)]
    assert production.token("shop-stock", secret)["error"] == "invalid_client"
    assert not production.is_active(first["access_token"])

    # Revert the removal.
    repository.git("revert", "--no-edit", "HEAD")
    assert "shop-stock" in passed_review(repository)
    assert production.merge() == [("revive", "shop-stock", True)]
    assert production.status()["revision"] == widened
    assert production.token("shop-stock", secret)["scope"] == wider
    assert production.is_active(first["access_token"])
