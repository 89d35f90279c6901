"""The last step of Dai's and Kumar's methods: the best approximation of X of a low rank."""

from dataclasses import dataclass

import numpy as np

from nrsfm.arrays import Array
from nrsfm.component import setting
from nrsfm.estimate import Estimate
from nrsfm.linalg import map_singular_values
from nrsfm.problems.linear import PROX, LinearTerm
from nrsfm.regularizers.rank import Rank
from nrsfm.solvers.base import Solver
from nrsfm.solvers.splitting import dense_memory
from nrsfm.summary import Monitor, Stop, Summary


@dataclass(frozen=True, kw_only=True)
class Truncate(Solver):
    """Cut the last stage's solution to a given rank, or to the rank that holds nearly all of it."""

    name = "truncate"
    problem_needs = frozenset({PROX})
    regularizer_needs = None

    rank: int | None = setting(None, "The rank to keep; by default `tail` chooses it.", ge=1)
    tail: float = setting(
        0.003, "Keep the least rank that changes X by at most this share of its norm.", ge=0, lt=1
    )

    def memory(self, shape: tuple[int, ...]) -> float:
        return dense_memory(shape, 5)

    def solve(
        self, term: LinearTerm, regularizer: None, monitor: Monitor
    ) -> tuple[Estimate, Summary]:
        start = term.start()
        if self.rank is not None:
            Rank(rank=self.rank).prepared(start)
        matrix, values = map_singular_values(start, self._leading)
        monitor.report["rank"] = rank = int(np.count_nonzero(values))
        if self.rank is None:
            monitor.note(f"truncated to rank {rank}")
        monitor.record(term.value(matrix))
        return term.estimate(matrix), monitor.summary(Stop.CONVERGED)

    def _leading(self, values: Array) -> Array:
        tails = np.cumsum(values[::-1] ** 2)[::-1]
        rank = self.rank or int(np.count_nonzero(tails > self.tail**2 * tails[0]))
        return Rank(rank=rank).capped(values)
