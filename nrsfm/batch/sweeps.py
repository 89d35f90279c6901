"""Errors against a swept number: a key of a grid, or a step of the degradations."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from nrsfm.batch.degradation import Degradation
from nrsfm.batch.job import Job, Outcome, Rows
from nrsfm.batch.names import short_methods, spelled
from nrsfm.batch.summary import Spread, spread_of

# For each seed, the outcomes on all inputs.
Trials = dict[int, list[Outcome]]


@dataclass(frozen=True)
class Sweep:
    """Each series has trials at some values of `key`, or at None if it has no such setting."""

    key: str
    series: dict[str, dict[float | None, Trials]]


def sweeps(jobs: Sequence[Job], rows: Rows) -> Iterator[Sweep]:
    """One for each number that changes while all else stays."""
    methods = short_methods(job.label.method for job in jobs)
    places = [_place(job) for job in jobs]
    values = defaultdict(set)
    for place in places:
        for key, value in place.items():
            values[key].add(repr(value))
    for key in (key for key in values if len(values[key]) > 1):
        series: dict[str, dict[float | None, Trials]] = {}
        for job, place in zip(jobs, places, strict=True):
            at = place[key] if type(place.get(key)) in (int, float) else None
            rest = {
                k: v for k, v in place.items() if len(values[k]) > 1 and (k != key or at is None)
            }
            name = f"{methods[job.label.method]} {spelled(rest)}".strip()
            trials = series.setdefault(name, {}).setdefault(at, {})
            trials.setdefault(job.label.seed, []).append(rows[job.label])
        if any(len(points) > 1 for points in series.values()):
            yield Sweep(key, series)


def over_seeds(trials: Trials, metric: str) -> Spread | None:
    """Of the mean over the inputs; None if any run failed or lacks the metric."""
    means = []
    for outcomes in trials.values():
        figures = [outcome.figures.get(metric, math.nan) for outcome in outcomes]
        if not all(map(math.isfinite, figures)):
            return None
        means.append(statistics.fmean(figures))
    return spread_of(means)


def all_converged(trials: Trials) -> bool:
    return all(outcome.converged for outcomes in trials.values() for outcome in outcomes)


def _place(job: Job) -> dict[str, Any]:
    steps = {**vars(Degradation()), **job.degradation}
    del steps["name"]
    # A method may have a setting called noise, too.
    return {f"setting {k}" if k in steps else k: v for k, v in job.point.items()} | steps
