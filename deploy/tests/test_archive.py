"""Tests the release archive, unpacked outside the checkout, and the systemd unit in it."""

import json
import os
import re
import shutil
import tarfile
import tempfile
import unittest
from pathlib import Path

import yaml

from support import DEPLOY, GRANTRY, attempt, fetch, run, serving

ARCHIVE = DEPLOY / "archive.sh"
PASETO = """
clients:
  - {client_id: reports, secret: {env: SECRET}, grant_types: [client_credentials], tokens: {format: paseto}}
plugins:
  - {name: paseto, library: paseto, token_formats: [paseto], secrets: {key: {generate: true}}}
"""
WORKLOADS = """
plugins:
  - name: workload
    library: jwt-bearer
    grant_types: ["urn:ietf:params:oauth:grant-type:jwt-bearer"]
    settings: {trust: []}
"""


def commit_all(repository: Path) -> None:
    author = ["-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "commit.gpgSign=false"]
    run("git", "add", "--all", cwd=repository)
    run("git", *author, "commit", "--quiet", "--message", "Change", cwd=repository)


class Archive(unittest.TestCase):
    @classmethod
    def setUpClass(cls) -> None:
        cls.folder = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        packed = run(ARCHIVE, "--from", GRANTRY.parent, "--output", cls.folder, "--allow-test-hooks")
        cls.archive = Path(packed.strip())
        cls.prefix = cls.folder / cls.archive.name.removesuffix(".tar.gz")
        cls.grantry = cls.prefix / "bin/grantry"
        run("tar", "-xzf", cls.archive, cwd=cls.folder)

    def test_it_has_its_digest_and_the_servers_version(self) -> None:
        run("sha256sum", "--check", f"{self.archive.name}.sha256", cwd=self.folder)
        assert self.archive.name.startswith("-".join(run(self.grantry, "--version").split()) + "-")

    def test_only_root_could_change_its_files(self) -> None:
        with tarfile.open(self.archive) as archive:
            for entry in archive:
                assert (entry.uid, entry.gid, entry.mode & 0o026) == (0, 0, 0o004), entry.name

    def test_a_starter_config_gives_a_token_and_so_does_a_plugin(self) -> None:
        run(self.grantry, "init", cwd=self.folder)
        (self.folder / "config/paseto.yaml").write_text(PASETO)
        with serving(self.grantry, "serve", cwd=self.folder, env={"SECRET": "s" * 32}) as origin:
            demo = run(self.grantry, "secret", "show", "client", "demo", cwd=self.folder).strip()
            for client, secret, start in [("demo", demo, "eyJ"), ("reports", "s" * 32, "v4.")]:
                form = f"grant_type=client_credentials&client_id={client}&client_secret={secret}"
                assert json.loads(fetch(f"{origin}/token", form))["access_token"].startswith(start)

    def test_every_plugin_of_the_checkout_loads_by_name(self) -> None:
        examples = list(DEPLOY.parent.glob("plugins/*/example"))
        assert len(examples) == len(list(self.prefix.glob("lib/grantry/*")))
        for example in examples:
            run(self.grantry, "check", "--full", "--config", example, cwd=self.folder)

    def test_the_example_workflow_installs_it_and_reviews_a_config_with_a_bundled_plugin(self) -> None:
        runner = Path(self.enterContext(tempfile.TemporaryDirectory()))
        repository = runner / "repository"
        example = DEPLOY.parent / "examples/gitops"
        shutil.copytree(example, repository)
        run("git", "init", "--quiet", cwd=repository)
        commit_all(repository)
        (repository / "base/workloads.yaml").write_text(WORKLOADS)
        commit_all(repository)
        variables = {
            "URL": self.archive.as_uri(),
            "SHA256": Path(f"{self.archive}.sha256").read_text().split()[0],
            "ENVIRONMENTS": "production",
            "RUNNER_TEMP": str(runner),
            "GITHUB_PATH": str(runner / "path"),
            "GITHUB_STEP_SUMMARY": str(runner / "summary"),
        }
        workflow = yaml.safe_load((example / ".github/workflows/pull-request.yaml").read_text())
        scripts = {
            step.get("name"): step.get("run") for job in workflow["jobs"].values() for step in job["steps"]
        }

        run("bash", "-ec", scripts["Install Grantry"], cwd=repository, env=variables)
        variables["PATH"] = (runner / "path").read_text().strip() + os.pathsep + os.environ["PATH"]
        for name in ("Check", "Test", "Plan"):
            run("bash", "-ec", scripts[name], cwd=repository, env=variables)
        assert "workload" in (runner / "summary").read_text()

    def test_a_server_without_its_plugins_says_where_they_are(self) -> None:
        alone = Path(self.enterContext(tempfile.TemporaryDirectory()))
        (alone / "config").mkdir()
        (alone / "config/workloads.yaml").write_text(WORKLOADS)
        refused = attempt(shutil.copy(self.grantry, alone), "check", "--full", cwd=alone)
        assert refused.returncode == 1
        assert "install the whole release archive" in refused.stdout + refused.stderr

    def test_a_server_with_test_hooks_is_refused(self) -> None:
        hook = re.search(r'"(GRANTRY_TEST_\w+)"', (DEPLOY.parent / "src/system/clock.rs").read_text())
        (self.folder / "grantry").write_text(hook[1])
        refused = attempt(ARCHIVE, "--from", self.folder, "--output", self.folder / "refused")
        assert refused.returncode == 1
        assert "test-hooks" in refused.stderr

    def test_the_unit_is_valid_and_hardened(self) -> None:
        unit = self.folder / "grantry.service"
        packed = (self.prefix / "lib/systemd/system" / unit.name).read_text()
        unit.write_text(packed.replace("/usr/local", str(self.prefix)))
        verified = attempt("systemd-analyze", "verify", "--recursive-errors=no", unit)
        # An unknown key is only a warning.
        assert (verified.returncode, verified.stdout + verified.stderr) == (0, ""), verified.stderr
        run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
