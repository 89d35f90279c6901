"""Running stages one after another."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm.core.config.schema import Stage
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor, Progress, Summary


@dataclass
class Run:
    """The estimate that the stages ended on, and what they had to say."""

    estimate: Estimate
    stages: list[Summary] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def run_stages(
    stages: Sequence[Stage],
    data: Any,
    seed: int = 0,
    progress: Progress | None = None,
    start: Estimate | None = None,
) -> Run:
    """Run `stages` on Tracks, a Matrix or an operator, from `start` if there is one."""
    run = Run(start or Estimate())
    for index, stage in enumerate(stages):
        rng = np.random.default_rng([seed, index])
        limit = getattr(stage.solver, "iterations", None)
        monitor = Monitor(stage.name, rng, progress, limit, run.notes, run.warnings)
        term = stage.problem.build(data, run.estimate, monitor)
        run.estimate, summary = stage.solver.solve(term, stage.regularizer, monitor)
        run.stages.append(summary)
        if not summary.converged:
            monitor.warn(
                f"stage {index} ({stage.name}) did not converge: {summary.stop} "
                f"after {len(summary.history)} iterations"
            )
    return run


def check_memory(stages: Sequence[Stage], shape: tuple[int, ...], way_out: str) -> None:
    """Refuse stages that would not fit in this machine's memory on data of this shape."""
    available = memory_limit()
    for stage in stages:
        needed = stage.solver.memory(stage.problem.solved_shape(shape)) + 100 * shape[0] * shape[
            1
        ] * (len(shape) == 3)
        if needed > available:
            raise InputError(
                f"stage '{stage.name}' would need about {needed / 1e9:.3g} GB of memory, and "
                f"{available / 1e9:.3g} GB is available; {way_out}"
            )


def memory_limit() -> float:
    """Bytes that this process may use: the machine's memory, or a tighter limit set on it."""
    if not hasattr(os, "sysconf"):
        return float("inf")
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return float(min(limit for limit in limits if limit > 0))
