"""Runs the job `plan` of the example's workflow on pull requests, against a stand-in for GitHub's API."""

import json
import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.github import BOT, EXAMPLE, WORKFLOW, comment_api, run_step

MARKER = "<!-- grantry plan -->"
CLIENT = "base/teams/shop/new.yaml"


def clients(*ids, name="New"):
    common = {
        "secret": {"generate": True},
        "grant_types": ["client_credentials"],
        "metadata": {"owner": "shop"},
    }
    return json.dumps({"clients": [{"client_id": id, "client_name": name, **common} for id in ids]})


@dataclass
class Run:
    plan: subprocess.CompletedProcess
    comment: subprocess.CompletedProcess
    summary: str


class PullRequest:
    """The branch `change`, which is to be merged into `main`."""

    def __init__(self, folder, api):
        self.folder = folder
        self.origin = folder / "origin"
        self.api = api
        shutil.copytree(EXAMPLE, self.origin)
        self.git("init", "--quiet", "--initial-branch", "main")
        self.git("add", "--all")
        self.git("commit", "--quiet", "--message", "First")
        self.git("branch", "change")

    def git(self, *arguments):
        author = ["-c", "user.name=Test", "-c", "user.email=test@example.com"]
        environment = {"PATH": os.environ["PATH"], "GIT_CONFIG_NOSYSTEM": "1"}
        return subprocess.check_output(
            ["git", *author, *arguments], cwd=self.origin, env=environment, text=True
        ).strip()

    def commit(self, branch, files):
        self.git("switch", "--quiet", branch)
        for name, text in files.items():
            (self.origin / name).parent.mkdir(exist_ok=True)
            (self.origin / name).write_text(text)
        self.git("add", "--all")
        self.git("commit", "--quiet", "--message", "Change")

    def push(self, files, **context):
        """Commits to the branch, and runs the job in a shallow clone of its merge, as GitHub does."""
        self.commit("change", files)
        self.git("switch", "--quiet", "--force-create", "merge", "main")
        self.git("merge", "--quiet", "--no-ff", "--no-edit", "change")
        temporary = Path(tempfile.mkdtemp(dir=self.folder))
        workspace = temporary / "workspace"
        depth = WORKFLOW["jobs"]["plan"]["steps"][0]["with"]["fetch-depth"]
        self.git("clone", "--quiet", f"--depth={depth}", self.origin.as_uri(), workspace)

        context |= {"commit": self.git("rev-parse", "change"), "GITHUB_API_URL": self.api.url}
        plan = run_step("plan", "Plan", workspace, temporary, **context)
        comment = run_step("plan", "Comment", workspace, temporary, **context)
        return Run(plan, comment, (temporary / "summary.md").read_text())

    def own_comment(self):
        (own,) = (
            each for each in self.api.comments if each["user"]["login"] == BOT and MARKER in each["body"]
        )
        return own["body"]


@pytest.fixture
def pull_request(tmp_path):
    with comment_api() as api:
        yield PullRequest(tmp_path, api)


def test_one_comment_follows_the_pushes_and_other_comments_are_left_alone(pull_request):
    api = pull_request.api
    api.add("pat", f"{MARKER}\nNo changes.")
    for number in range(120):
        api.add(BOT, f"Another workflow's comment {number}")
    others = json.dumps(api.comments)
    pull_request.commit("main", {"base/teams/shop/merged.yaml": clients("shop-merged-meanwhile")})

    run = pull_request.push({CLIENT: clients("shop-first")})
    assert run.plan.returncode == 0, run
    assert run.comment.returncode == 0, run
    assert pull_request.own_comment().count("**create client** `shop-first`") == 2
    assert "shop-merged-meanwhile" not in pull_request.own_comment()

    name = '$(echo expanded) "@everyone" \\ ${{ github.token }}'
    pull_request.push({CLIENT: clients("shop-second", name=name)})
    assert "shop-first" not in pull_request.own_comment()
    assert f"`+ {json.dumps(name)}`" in pull_request.own_comment()
    assert pull_request.git("rev-parse", "change") in pull_request.own_comment()

    run = pull_request.push({"base/typo.yaml": "scopes: ["})
    assert run.plan.returncode == 1
    assert "There is no plan" in pull_request.own_comment()
    assert json.dumps(api.comments[:-1]) == others


def test_the_plan_arrives_although_another_team_is_broken_on_the_target_branch(pull_request):
    pull_request.commit("main", {"base/teams/billing/typo.yaml": "clients: ["})
    run = pull_request.push({CLIENT: clients("shop-new")})
    assert run.plan.returncode == 0, run
    assert "1 team is held back" in pull_request.own_comment()
    assert "base/teams/billing/typo.yaml" in pull_request.own_comment()
    assert "**create client** `shop-new`" in pull_request.own_comment()


def test_a_new_environment_is_planned(pull_request):
    files = {"preview/environment.yaml": (EXAMPLE / "staging/environment.yaml").read_text()}
    run = pull_request.push(files, ENVIRONMENTS="production preview")
    assert run.plan.returncode == 0, run
    assert "preview does not exist" in pull_request.own_comment()


def test_a_long_plan_is_cut_at_a_line_and_leaves_room_for_each_environment(pull_request):
    run = pull_request.push({CLIENT: clients(*(f"shop-{number}" for number in range(300)), name="é" * 50)})
    assert run.comment.returncode == 0, run
    comment = pull_request.own_comment()
    assert comment.count("Plan: 300 ") == 2
    assert comment.count("This plan is cut short") == 2
    assert all(line.count("`") % 2 == 0 for line in comment.splitlines())
    assert run.summary.count("**create client**") == 600


def test_a_token_that_cannot_write_is_an_error_unless_the_pull_request_is_from_a_fork(pull_request):
    pull_request.api.token_can_write = False
    run = pull_request.push({CLIENT: clients("shop-first")}, from_fork=True)
    assert run.comment.returncode == 0, run
    assert "::notice::" in run.comment.stdout
    assert "shop-first" in run.summary

    run = pull_request.push({CLIENT: clients("shop-second")})
    assert run.comment.returncode == 1
    assert "Resource not accessible" in run.comment.stdout


def test_the_job_that_runs_plugins_has_no_rights_and_no_script_contains_an_expression():
    jobs = WORKFLOW["jobs"]
    assert jobs["check"].get("permissions", WORKFLOW["permissions"]) == {"contents": "read"}
    assert "secrets." not in json.dumps(WORKFLOW)
    assert "github.token" not in json.dumps(jobs["check"])
    assert "grantry test" not in json.dumps(jobs["plan"])
    for job in jobs.values():
        assert all("${{" not in step.get("run", "") for step in job["steps"])
