"""sslmode=verify-full encrypts every connection, and refuses a PostgreSQL that it cannot trust."""

import time
from pathlib import Path

from harness import certificates, postgres
from harness.context import RunContext
from harness.operation_log import OperationLog
from harness.server import Server

PROGRAMS = (*postgres.PROGRAMS, *certificates.PROGRAMS)
_CONNECTIONS = """SELECT count(*) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid() AND ssl = """


def run(context: RunContext) -> None:
    trusted = certificates.issue(context.folder / "ours")
    other_host = certificates.issue(context.folder / "elsewhere", "DNS:db.example.com")
    with postgres.cluster(context) as cluster:
        server = Server(context, "server", cluster)

        def trust(authority: Path, mode: str = "verify-full") -> None:
            server.environment["DATABASE_URL"] = f"{cluster.url()}?sslmode={mode}&sslrootcert={authority}"

        def expect_start_error(case: str, word: str) -> None:
            error = server.start_error()
            message = error.last_line if error else "it started"
            context.report(f"{case}: {message}")
            context.expect(error and error.code == 1 and word in message, f"{case}: no clear refusal")
            context.expect(cluster.password not in message, f"{case}: the error contains the password")

        trust(trusted.authority)
        expect_start_error("No TLS offered", "TLS")

        _restart_with_certificate(cluster, other_host)
        trust(other_host.authority)
        expect_start_error("Another host's certificate", "certificate")

        _restart_with_certificate(cluster, trusted)
        expect_start_error("Another authority", "certificate")
        trust(other_host.authority, "require")
        expect_start_error("Another authority, with sslmode=require", "certificate")

        trust(trusted.authority)
        with server:
            operations = OperationLog()
            with operations.load(server.client):
                time.sleep(2)
                encrypted, plain = (int(cluster.sql(_CONNECTIONS + flag)) for flag in ("true", "false"))
            context.report(
                f"The right authority: {encrypted} connections with TLS, {plain} without; {operations}"
            )
            context.expect(encrypted and not plain, "not every connection has TLS")
            context.expect_none(operations.failures() + operations.losses(server.client()), "failed or lost")


def _restart_with_certificate(cluster: postgres.Postgres, files: certificates.Certificates) -> None:
    cluster.stop()
    cluster.settings |= {
        "ssl": "on",
        "ssl_cert_file": cluster.write_private_file("tls.crt", files.cert.read_text()),
        "ssl_key_file": cluster.write_private_file("tls.key", files.key.read_text()),
    }
    cluster.start()
