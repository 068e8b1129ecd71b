"""Fills a server's SQLite tables with copies of a real row."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from support.grantry import Grantry


@contextmanager
def transaction(server: Grantry) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(server.sqlite, timeout=60)) as database:
        # A large cache lets SQLite build an index of random keys in memory.
        database.execute("PRAGMA cache_size = -1000000")
        with database:
            yield database


def copy_row(database: sqlite3.Connection, table: str, model: str, count: int, **changed: str) -> None:
    """Inserts `count` copies of the row that the SQL condition `model` finds.

    `changed` maps columns to SQL expressions, which may use the copy's number `n` (from 1).
    """
    names = [name for _, name, *_ in database.execute(f"PRAGMA table_info({table})")]
    values = {name: name for name in names if name != "id"} | changed
    inserted = database.execute(
        f"INSERT INTO {table} ({', '.join(values)}) "
        f"WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count}) "
        f"SELECT {', '.join(values.values())} "
        f"FROM (SELECT * FROM {table} WHERE {model} LIMIT 1) CROSS JOIN numbers"
    )
    if inserted.rowcount != count:
        raise RuntimeError(f"{table} has no row to copy where {model}")


def copy_token(database: sqlite3.Connection, model: str, count: int, **changed: str) -> None:
    """Copies a token row. By default the copies expire in order, before any token that is issued later."""
    expiry = f"{int(time.time()) + 1800} + n * 1800 / {count}"
    copy_row(database, "tokens", model, count, **{"digest": "randomblob(32)", "expires_at": expiry} | changed)


def scatter_tokens(database: sqlite3.Connection, total: int) -> None:
    """Fills the table to `total` rows, with the real rows spread evenly so that they share no pages."""
    (real,) = database.execute("SELECT count(*) FROM tokens").fetchone()
    gap = total // real - 1
    # Renumber through negative ids, which are unused, to avoid collisions.
    database.execute(f"UPDATE tokens SET id = -id * {gap + 1}")
    database.execute("UPDATE tokens SET id = -id")
    copy_token(database, "true", real * gap, id=f"n + (n - 1) / {gap}")
