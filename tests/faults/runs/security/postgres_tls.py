"""sslmode=verify-full encrypts every connection, and refuses a PostgreSQL that it cannot trust."""

import time
from pathlib import Path

from harness import certificates, postgres
from harness.ledger import Ledger
from harness.server import Server
from harness.trial import Trial

PROGRAMS = (*postgres.PROGRAMS, *certificates.PROGRAMS)
_CONNECTIONS = """SELECT count(*) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
    WHERE backend_type = 'client backend' AND pid <> pg_backend_pid() AND ssl = """


def run(trial: Trial) -> None:
    ours = certificates.issue(trial.folder / "ours")
    elsewhere = certificates.issue(trial.folder / "elsewhere", "DNS:db.example.com")
    with postgres.cluster(trial) as cluster:
        server = Server(trial, "server", cluster)

        def trust(authority: Path, mode: str = "verify-full") -> None:
            server.environment["DATABASE_URL"] = f"{cluster.url()}?sslmode={mode}&sslrootcert={authority}"

        def expect_refusal(case: str, word: str) -> None:
            refusal = server.refusal_to_start()
            said = refusal.last_line if refusal else "it started"
            trial.report(f"{case}: {said}")
            trial.expect(refusal and refusal.code == 1 and word in said, f"{case}: no clear refusal")
            trial.expect(cluster.password not in said, f"{case}: the error holds the password")

        trust(ours.authority)
        expect_refusal("No TLS offered", "TLS")

        _present(cluster, elsewhere)
        trust(elsewhere.authority)
        expect_refusal("Another host's certificate", "certificate")

        _present(cluster, ours)
        expect_refusal("Another authority", "certificate")
        trust(elsewhere.authority, "require")
        expect_refusal("Another authority, with sslmode=require", "certificate")

        trust(ours.authority)
        with server:
            ledger = Ledger()
            with ledger.load(server.client):
                time.sleep(2)
                encrypted, plain = (int(cluster.sql(_CONNECTIONS + flag)) for flag in ("true", "false"))
            trial.report(f"The right authority: {encrypted} connections with TLS, {plain} without; {ledger}")
            trial.expect(encrypted and not plain, "not every connection has TLS")
            trial.expect_none(ledger.failures() + ledger.losses(server.client()), "failed or lost")


def _present(cluster: postgres.Postgres, files: certificates.Certificates) -> None:
    cluster.stop()
    cluster.settings |= {
        "ssl": "on",
        "ssl_cert_file": cluster.give("tls.crt", files.cert.read_text()),
        "ssl_key_file": cluster.give("tls.key", files.key.read_text()),
    }
    cluster.start()
