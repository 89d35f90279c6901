"""The regression gate: this run's metrics against those of a stored run."""

import csv
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from io import StringIO
from pathlib import Path
from typing import Any

from nrsfm.batch.job import Label, Rows
from nrsfm.core.errors import InputError, blaming
from nrsfm.io.cells import plain_cell
from nrsfm.io.text import read_text

# Errors below this are rounding, which differs between machines.
NEGLIGIBLE = 1e-9
_NOT_ERRORS = {*Label._fields, "status", "seconds", "rank", "converged", "result", "message"}


@dataclass(frozen=True)
class Baseline:
    """The stored metrics of some jobs, and how many stored rows match no job."""

    metrics: dict[Label, dict[str, float]]
    unmatched: int

    def gaps(self, jobs: int) -> Iterator[str]:
        """Warnings about what the gate cannot compare."""
        if unguarded := jobs - sum(map(bool, self.metrics.values())):
            yield f"the baseline has no metrics for {unguarded} of the {jobs} jobs"
        if self.unmatched:
            yield f"this suite has no job for {self.unmatched} of the baseline's rows"

    def regressions(self, rows: Rows, tolerance: float) -> Iterator[str]:
        """A line for each metric that has gone, or risen by more than the share `tolerance`."""
        for label, stored in self.metrics.items():
            for name, before in stored.items() if rows[label].ok else ():
                now = rows[label].metrics.get(name, math.nan)
                if not now <= before + max(tolerance * abs(before), NEGLIGIBLE):
                    value = "missing" if math.isnan(now) else f"{now:.6g}"
                    yield f"{label}: {name} is {value}; the baseline has {before:.6g}"


def load_baseline(path: Path, labels: Iterable[Label]) -> Baseline:
    """Match a results.csv or results.json to jobs, by those of a label's columns that it has."""
    with blaming(path):
        stored = _read(path)
        columns = [name for name in Label._fields if name in stored[0]]
        jobs = defaultdict(list)
        for label in labels:
            jobs[_key(label._asdict(), columns)].append(label)
        metrics = {
            label: _metrics(row) for row in stored for label in jobs.get(_key(row, columns), [])
        }
        if not any(metrics.values()):
            raise InputError(
                "has no metric for any job of this suite; give a run of the same suite"
            )
        return Baseline(metrics, sum(_key(row, columns) not in jobs for row in stored))


def _read(path: Path) -> list[dict[str, Any]]:
    text = read_text(path)
    with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error):
        rows = json.loads(text)["rows"] if text.lstrip().startswith("{") else _csv_rows(text)
        if rows and all({"input", "method"} <= row.keys() for row in rows):
            return rows
    raise InputError(
        "is no whole table of inputs and methods; give an earlier run's results.csv or results.json"
    )


def _csv_rows(text: str) -> list[dict[str, str]]:
    heading, *lines = filter(any, csv.reader(StringIO(text)))
    return [dict(zip(heading, map(plain_cell, line), strict=True)) for line in lines]


def _key(row: dict[str, Any], columns: list[str]) -> tuple[str, ...]:
    return tuple(str(row.get(name)) for name in columns)


def _metrics(row: dict[str, Any]) -> dict[str, float]:
    metrics = {}
    for name, value in row.items():
        if name in _NOT_ERRORS or value in (None, ""):
            continue
        try:
            metrics[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} is {value!r:.40}; a metric must be a number") from None
    return {name: value for name, value in metrics.items() if math.isfinite(value)}
