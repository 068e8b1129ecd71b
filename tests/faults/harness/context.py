"""The inputs of a run, and its way to report results and failures."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]


@dataclass
class RunContext:
    """The binary under test, the run's scratch folder, the `--rounds` option and a count of failures."""

    binary: Path
    folder: Path
    rounds: int
    failures: int = field(default=0, init=False)

    def report(self, result: str) -> None:
        print(f"  {result}", flush=True)

    def expect(self, condition: object, message: str) -> None:
        """Records a failure unless `condition` is true.

        The run continues, so that its other results are shown.
        """
        if not condition:
            self.failures += 1
            print(f"  FAILURE: {message}", flush=True)

    def expect_none(self, found: list[str], what: str) -> None:
        self.expect(not found, f"{what}: {len(found)}, such as {'; '.join(found[:5])}")


def wait_until(condition: Callable[[], object], what: str, seconds: float = 30) -> float:
    """Polls `condition` until it is true, and returns the seconds that this took."""
    started = time.monotonic()
    while not condition():
        if time.monotonic() - started > seconds:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.01)
    return time.monotonic() - started
