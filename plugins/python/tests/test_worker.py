"""The protocol, against a real process."""

import json
import subprocess
import sys
import unittest
from pathlib import Path

CONFIGURE = {"id": 0, "method": "configure", "params": {"issuer": "i"}}


def grant(id, **parameters):
    params = {"grant_type": "g", "client": {"client_id": "c"}, "parameters": parameters, "now": 1}
    return {"jsonrpc": "2.0", "id": id, "method": "grant", "params": params}


def run_worker(*messages):
    """The worker's lines after the reply to configure, and its log. It must end with its input."""
    lines = [
        each if isinstance(each, bytes) else json.dumps(each).encode() for each in (CONFIGURE, *messages)
    ]
    done = subprocess.run(
        [sys.executable, "-EBm", "tests.probe"],
        cwd=Path(__file__).parents[1],
        input=b"\n".join(lines) + b"\n",
        capture_output=True,
        timeout=60,
        check=True,
    )
    configured, *replies = map(json.loads, done.stdout.splitlines())
    assert configured == {"jsonrpc": "2.0", "id": 0, "result": {}}
    return replies, done.stderr.decode()


def outcomes(replies):
    return [(reply["id"], reply["error"]["code"] if "error" in reply else "ok") for reply in replies]


class WorkerTest(unittest.TestCase):
    def test_stray_output_goes_to_the_log(self):
        replies, log = run_worker(grant(1, do="chatter"), grant(2, padding="x" * 200_000))
        assert outcomes(replies) == [(1, "ok"), (2, "ok")]
        assert log.splitlines() == ["from the start", "from print", "from the descriptor", "from a child"]

    def test_a_fault_fails_one_request(self):
        faults = [grant(1, do=fault) for fault in ("complain", "forget", "unwritable")]
        replies, _ = run_worker(*faults, grant(2))
        assert outcomes(replies) == [(1, -32603)] * 3 + [(2, "ok")]
        assert replies[0]["error"]["message"] == "the directory is down"

    def test_an_exception_is_located_but_not_quoted(self):
        [reply], log = run_worker(grant(1, do="stumble", password="hunter2"))
        assert reply["error"]["message"].startswith("ValueError at probe.py:")
        assert "in stumble" in log
        assert "hunter2" not in log + str(reply)

    def test_bad_lines_get_their_codes(self):
        for message, expected in [
            (b"{", (None, -32700)),
            (b'"\xff"', (None, -32700)),
            (b"[" * 100_000, (None, -32700)),
            (b"[]", (None, -32600)),
            ({"id": 1}, (1, -32600)),
            (CONFIGURE, (0, -32600)),
            ({"id": 1, "method": "future"}, (1, -32601)),
            ({"id": 1, "method": "grant", "params": []}, (1, -32602)),
            ({"id": 1, "method": "grant", "params": {}}, (1, -32602)),
            (grant(1, do=7), (1, -32602)),
        ]:
            with self.subTest(expected=expected):
                assert outcomes(run_worker(message, grant(2))[0]) == [expected, (2, "ok")]

    def test_a_notification_gets_no_reply(self):
        assert outcomes(run_worker({"method": "future"}, grant(1))[0]) == [(1, "ok")]

    def test_a_host_service_is_asked_and_answered(self):
        [question, reply], _ = run_worker(grant(9, do="count"), {"id": 1, "result": {"value": 3}})
        params = {"key": "key", "ttl": 5}
        assert question == {"jsonrpc": "2.0", "id": 1, "method": "kv_increment", "params": params}
        assert reply == {"jsonrpc": "2.0", "id": 9, "result": {"allow": {"lifetime": 3}}}

    def test_a_failed_host_service_fails_the_request(self):
        [_, reply], _ = run_worker(
            grant(9, do="count"), {"id": 1, "error": {"code": -32601, "message": "no"}}
        )
        assert reply["error"] == {"code": -32603, "message": "kv_increment: no"}

    def test_it_ends_when_the_server_leaves_during_a_host_service(self):
        [question], _ = run_worker(grant(9, do="count"))
        assert question["method"] == "kv_increment"
