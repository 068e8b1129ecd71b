"""Sends requests in the background and measures their latency."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial

from harness import fixtures
from harness.client import Client, Reply

SendRequest = Callable[[Client], Reply]

TOKENS: dict[str, SendRequest] = {
    "JWT": partial(fixtures.token, name="jwt"),
    "opaque": partial(fixtures.token, name="opaque"),
}


@dataclass(frozen=True)
class Sample:
    """One request: when it was scheduled, sent and answered (monotonic seconds), and its reply."""

    due: float
    sent: float
    answered: float
    reply: Reply

    @property
    def wait(self) -> float:
        return self.answered - self.sent


@contextmanager
def in_background(jobs: Iterable[Callable[[threading.Event], None]]) -> Iterator[None]:
    """Runs each job in a thread during the block.

    A job must return once its event is set. A job's exception is raised when the block ends.
    """
    stop = threading.Event()
    with ThreadPoolExecutor(max_workers=64) as pool:
        running = [pool.submit(job, stop) for job in jobs]
        try:
            yield
        finally:
            stop.set()
        for job in running:
            job.result()


@contextmanager
def probing(
    connect: Callable[[], Client], requests: Mapping[str, SendRequest], per_second: int = 100
) -> Iterator[dict[str, list[Sample]]]:
    """Repeats each request at a fixed rate on its own connection, and yields the samples by name."""
    samples: dict[str, list[Sample]] = {name: [] for name in requests}

    def probe(name: str, stop: threading.Event) -> None:
        with closing(connect()) as client:
            due = time.monotonic()
            while not stop.wait(due - time.monotonic()):
                sent = time.monotonic()
                reply = requests[name](client)
                samples[name].append(Sample(due, sent, time.monotonic(), reply))
                due += 1 / per_second

    with in_background(partial(probe, name) for name in requests):
        yield samples


def p99_ms(samples: list[Sample]) -> float:
    """Returns the 99th percentile of the latency.

    Latency counts from the scheduled time, so that a stall counts against every request that it delayed.
    """
    delays = sorted(sample.answered - sample.due for sample in samples)
    return delays[math.ceil(len(delays) * 0.99) - 1] * 1000


def failures(samples: Mapping[str, list[Sample]]) -> list[str]:
    return [
        f"{name}: {sample.reply}"
        for name in samples
        for sample in samples[name]
        if sample.reply.status != 200
    ]
