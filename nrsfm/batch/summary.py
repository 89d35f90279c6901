"""Mean and spread over seeds."""

import math
import statistics
from collections import defaultdict
from dataclasses import dataclass

from nrsfm.batch.job import Outcome, Rows


@dataclass(frozen=True)
class Spread:
    """The mean and the sample standard deviation, which a single value does not have."""

    mean: float
    deviation: float | None


@dataclass(frozen=True)
class Group:
    """The jobs that differ only in their seed."""

    input: str
    method: str
    parameters: str
    degradation: str
    outcomes: list[Outcome]

    @property
    def variant(self) -> str:
        return f"{self.method} {self.parameters}".strip()

    @property
    def failed(self) -> int:
        return sum(not outcome.ok for outcome in self.outcomes)

    @property
    def unconverged(self) -> int:
        return sum(outcome.ok and not outcome.converged for outcome in self.outcomes)

    def spread(self, metric: str) -> Spread | None:
        """Over the jobs that succeeded; None if none of them has this metric."""
        measured = ({"seconds": o.seconds, **o.metrics} for o in self.outcomes if o.ok)
        values = [row[metric] for row in measured if metric in row]
        if not values:
            return None
        if not all(map(math.isfinite, values)):
            return Spread(math.nan, None)
        deviation = statistics.stdev(values) if len(values) > 1 else None
        return Spread(statistics.fmean(values), deviation)


def metric_names(rows: Rows) -> list[str]:
    """The metrics that any row has, in the order in which they appear."""
    return list(dict.fromkeys(name for outcome in rows.values() for name in outcome.metrics))


def grouped(rows: Rows) -> list[Group]:
    outcomes = defaultdict(list)
    for label, outcome in rows.items():
        outcomes[label[:4]].append(outcome)
    return [Group(*key, members) for key, members in outcomes.items()]
