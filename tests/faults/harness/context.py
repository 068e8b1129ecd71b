"""What a run is given, and how it reports."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[3]


@dataclass
class RunContext:
    binary: Path
    folder: Path
    rounds: int
    failures: int = field(default=0, init=False)

    def report(self, result: str) -> None:
        print(f"  {result}", flush=True)

    def expect(self, condition: object, message: str) -> None:
        """The run goes on, so that one failure hides no other result."""
        if not condition:
            self.failures += 1
            print(f"  FAILURE: {message}", flush=True)

    def expect_none(self, found: list[str], what: str) -> None:
        self.expect(not found, f"{what}: {len(found)}, such as {'; '.join(found[:5])}")


def wait_until(condition: Callable[[], object], what: str, seconds: float = 30) -> float:
    """Gives the seconds that it took."""
    started = time.monotonic()
    while not condition():
        if time.monotonic() - started > seconds:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.01)
    return time.monotonic() - started
