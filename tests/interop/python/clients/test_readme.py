"""Runs the README's curl command in a shell."""

import json
import shlex
import subprocess

import jwt

from harness.server import BINARY, CHECKOUT, TIMEOUT


def test_the_curl_line_gets_a_token(starter):
    [line] = [line for line in (CHECKOUT / "README.md").read_text().splitlines() if line.startswith("curl ")]
    for printed, ours in [
        ("target/debug/grantry", shlex.quote(BINARY)),
        ("http://127.0.0.1:8080", starter.url),
    ]:
        assert printed in line
        line = line.replace(printed, ours)

    reply = json.loads(subprocess.check_output(["sh", "-c", line], cwd=starter.folder, timeout=TIMEOUT))

    assert reply.get("token_type") == "Bearer", reply
    token = reply["access_token"]
    key = jwt.PyJWKClient(starter.discovery()["jwks_uri"]).get_signing_key_from_jwt(token)
    claims = jwt.decode(token, key, algorithms=["ES256"], audience="https://api.example.com")
    assert claims["client_id"] == "demo"
