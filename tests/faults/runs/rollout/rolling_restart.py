"""A rolling restart of three replicas behind nginx fails no request."""

import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

from harness import machine, postgres
from harness.client import Client
from harness.context import RunContext, wait_until
from harness.operation_log import OperationLog
from harness.server import Server

PROGRAMS = (*postgres.PROGRAMS, "nginx")
PASSES = 3
# nginx retries a POST only if it could not connect, because `non_idempotent` is not set.
_NGINX = """
daemon off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body;
    proxy_temp_path proxy;
    fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi;
    scgi_temp_path scgi;
    upstream grantry {{
        {servers}
        keepalive 32;
    }}
    server {{
        listen 127.0.0.1:{port};
        keepalive_requests 1000000;
        location / {{
            proxy_pass http://grantry;
            proxy_http_version 1.1;
            proxy_set_header Connection "";
        }}
    }}
}}
"""


def run(context: RunContext) -> None:
    port = machine.free_port()
    settings = {"issuer": f"http://127.0.0.1:{port}", "drain": {"delay": "2s"}}
    connect = partial(Client, port)
    with ExitStack() as stack:
        cluster = stack.enter_context(postgres.cluster(context))
        replicas = [stack.enter_context(Server(context, name, cluster, settings)) for name in "abc"]
        stack.enter_context(_nginx(context.folder / "nginx", port, replicas))

        operations = OperationLog(workers=16)
        with operations.load(connect):
            for replica in replicas * PASSES:
                time.sleep(0.5)
                context.expect(replica.stop() == 0, "a replica did not end cleanly")
                replica.start()
                wait_until(partial(_is_serving, replica), "nginx to use the new replica")
        context.report(
            f"{len(replicas) * PASSES} restarts, {len(operations.failed)} failed requests, {operations}"
        )
        context.expect_none(operations.failures(), "failed requests")
        context.expect_none(operations.losses(connect()), "lost")

        control = OperationLog(workers=16)
        with control.load(connect):
            for replica in replicas[:2]:
                time.sleep(1)
                replica.kill()
            time.sleep(0.5)
        context.expect(control.failed, "control: killing replicas failed no request")


def _is_serving(replica: Server) -> bool:
    return b'grantry_grants_total{grant_type="refresh_token"}' in replica.client().get("/metrics").body


@contextmanager
def _nginx(folder: Path, port: int, replicas: list[Server]) -> Iterator[None]:
    folder.mkdir()
    servers = " ".join(f"server 127.0.0.1:{replica.port} fail_timeout=1s;" for replica in replicas)
    (folder / "nginx.conf").write_text(_NGINX.format(servers=servers, port=port))
    with subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "error.log"]) as process:
        try:
            wait_until(lambda: machine.is_listening(port), "nginx to start")
            yield
        finally:
            process.terminate()
