"""How a solver reports: records while it runs, and a summary when it stops."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np


class Stop(StrEnum):
    """Why a solver stopped."""

    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration limit"
    STALLED = "stalled"


@dataclass
class Summary:
    """One stage's run.

    Attributes:
        name: the stage, such as "nuclear by admm".
        stop: why it stopped.
        history: one record per iteration, with `objective`, `seconds` and the solver's own keys.
        seconds: wall time.
        report: certificates and resolved choices; JSON values only.
    """

    name: str
    stop: Stop
    history: list[dict[str, float]]
    seconds: float
    report: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return self.stop is Stop.CONVERGED


# Called after each iteration with the stage's name, the iterations done, and their limit.
Progress = Callable[[str, int, int | None], None]
# Called with the pieces of some work that are done, and their number.
Counter = Callable[[int, int], None]


@dataclass
class Monitor:
    """A stage's link to its caller: random numbers in; progress, notes and warnings out."""

    name: str = ""
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    progress: Progress | None = None
    limit: int | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    report: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)
    started: float = field(default_factory=time.perf_counter)

    def record(self, objective: float, **values: float) -> None:
        """Log one iteration."""
        numbers = {"objective": objective, "seconds": time.perf_counter() - self.started, **values}
        self.history.append({key: float(value) for key, value in numbers.items()})
        if self.progress:
            self.progress(self.name, len(self.history), self.limit)

    def counter(self, what: str) -> Counter:
        """Progress through work of a known size, such as a long clip's chunks."""

        def advance(done: int, total: int) -> None:
            if self.progress:
                self.progress(f"{self.name}: {what}", done, total)

        return advance

    def note(self, line: str) -> None:
        """Tell the user of a choice that was made for them."""
        if line not in self.notes:
            self.notes.append(line)

    def warn(self, line: str) -> None:
        """Tell the user of something that puts the result in doubt."""
        if line not in self.warnings:
            self.warnings.append(line)

    def summary(self, stop: Stop) -> Summary:
        seconds = time.perf_counter() - self.started
        return Summary(self.name, stop, self.history, seconds, self.report)


def duration(seconds: float) -> str:
    """A rough length of time, in words."""
    for name, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:.0f} {name}"
    return f"{seconds:.0f} s"
