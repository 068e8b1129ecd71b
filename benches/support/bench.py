"""The options of a benchmark session, and the printing of its results."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path


@dataclass
class Bench:
    """The command line's options, and the targets that were missed so far."""

    release: Path
    rounds: int
    seconds: int
    minutes: int
    chart: Path | None
    is_trial: bool
    misses: list[str] = field(default_factory=list)

    def judge(self, what: str, result: str, target: str, is_met: bool) -> list[str]:
        """Records whether a target was met, and returns a row for `print_verdicts`."""
        if not is_met:
            self.misses.append(f"{what}: {result} (target: {target})")
        return [what, result, target if is_met else f"{target}: **missed**"]

    def fail(self, why: str) -> None:
        print(f"**{why}**\n")
        self.misses.append(why)


def print_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for cells in [titles, ["---"] * len(titles), *rows]:
        print(f"| {' | '.join(cells)} |")
    print()


def print_verdicts(rows: Iterable[Sequence[str]]) -> None:
    print_table(["Measure", "Result", "Target"], rows)
