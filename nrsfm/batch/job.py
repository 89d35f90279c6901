"""One row of a batch: what to run, and what came of it. Plain values, cheap to send to a worker."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


class Label(NamedTuple):
    """The columns that tell a job from the others of its suite."""

    input: str
    method: str
    parameters: str
    degradation: str
    seed: int

    def __str__(self) -> str:
        return ", ".join([*filter(None, self[:4]), f"seed {self.seed}"])


@dataclass(frozen=True)
class Job:
    """A run of one command on one file.

    Attributes:
        label: its name in the reports.
        command: "reconstruct" or "complete".
        path: the input, absolute.
        config: the config with all settings applied, so that no worker reads it again.
        flags: the command's other flags, under their Python names, with absolute paths.
        degradation: the fields of a `Degradation`.
    """

    label: Label
    command: str
    path: Path
    config: dict[str, Any]
    flags: dict[str, Any]
    degradation: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """What came of a job.

    Attributes:
        result: the name of the result file, or "" if the job failed.
        seconds: wall time of the solve, or until the failure.
        converged: whether every stage did.
        metrics: errors by protocol.
        message: why the job failed, or else its warnings.
    """

    result: str = ""
    seconds: float = 0.0
    converged: bool = False
    metrics: dict[str, float] = field(default_factory=dict)
    message: str = ""

    @property
    def ok(self) -> bool:
        return bool(self.result)


Rows = dict[Label, Outcome]
