"""Stands in for GitHub: runs the steps of the example's workflow, and serves the API for issue comments.

The API follows https://docs.github.com/en/rest/issues/comments.
"""

import json
import os
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import yaml

from harness.server import BINARY, CHECKOUT

EXAMPLE = CHECKOUT / "examples/gitops"
WORKFLOW = yaml.safe_load((EXAMPLE / ".github/workflows/pull-request.yaml").read_text())
REPOSITORY = "example/identity"
NUMBER = "7"
TOKEN = "job-token"
BOT = "github-actions[bot]"
ISSUES = f"/repos/{REPOSITORY}/issues"
MAX_COMMENT_LENGTH = 65536


def run_step(job, name, workspace, temporary, *, commit="0" * 40, from_fork=False, **variables):
    """Runs a step's script as a runner does. The step's summary goes to `summary.md` in `temporary`."""
    (step,) = (step for step in WORKFLOW["jobs"][job]["steps"] if step.get("name") == name)
    expressions = {
        "${{ github.token }}": TOKEN,
        "${{ github.event.pull_request.number }}": NUMBER,
        "${{ github.event.pull_request.head.sha }}": commit,
        "${{ github.event.pull_request.head.repo.full_name != github.repository }}": json.dumps(from_fork),
    }
    environment = {
        "PATH": f"{Path(BINARY).parent}:{os.environ['PATH']}",
        "RUNNER_TEMP": str(temporary),
        "GITHUB_STEP_SUMMARY": str(temporary / "summary.md"),
        "GITHUB_REPOSITORY": REPOSITORY,
        **WORKFLOW["env"],
        **{
            key: expressions[value] if "${{" in value else value for key, value in step.get("env", {}).items()
        },
        **variables,
    }
    return subprocess.run(
        ["bash", "-ec", step["run"]], cwd=workspace, env=environment, capture_output=True, text=True
    )


class CommentApi(HTTPServer):
    """The comments of one pull request."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), CommentHandler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.comments = []
        self.token_can_write = True

    def add(self, author, body):
        self.comments.append(
            {"id": 3_000_000_000 + len(self.comments), "user": {"login": author}, "body": body}
        )
        return self.comments[-1]


class CommentHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        if url.path != f"{ISSUES}/{NUMBER}/comments":
            return self.reply(404, {"message": "Not Found"})
        query = {key: int(value) for key, (value,) in parse_qs(url.query).items()}
        size = min(query.get("per_page", 30), 100)
        start = (query.get("page", 1) - 1) * size
        self.reply(200, self.server.comments[start : start + size])

    def do_POST(self):
        if self.path != f"{ISSUES}/{NUMBER}/comments":
            return self.reply(404, {"message": "Not Found"})
        if body := self.accepted_body():
            self.reply(201, self.server.add(BOT, body))

    def do_PATCH(self):
        by_path = {f"{ISSUES}/comments/{comment['id']}": comment for comment in self.server.comments}
        if self.path not in by_path:
            return self.reply(404, {"message": "Not Found"})
        if body := self.accepted_body():
            by_path[self.path]["body"] = body
            self.reply(200, by_path[self.path])

    def accepted_body(self):
        """Returns the comment's text, or refuses the request and returns None."""
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["body"]
        if self.headers["Authorization"] != f"Bearer {TOKEN}":
            return self.reply(401, {"message": "Bad credentials"})
        if not self.server.token_can_write:
            return self.reply(403, {"message": "Resource not accessible by integration"})
        if not 0 < len(body) <= MAX_COMMENT_LENGTH:
            return self.reply(422, {"message": "Validation Failed"})
        return body

    def reply(self, status, value):
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(value).encode())

    def log_message(self, *_):
        pass


@contextmanager
def comment_api():
    with CommentApi() as api:
        threading.Thread(target=api.serve_forever, kwargs={"poll_interval": 0.05}, daemon=True).start()
        try:
            yield api
        finally:
            api.shutdown()
