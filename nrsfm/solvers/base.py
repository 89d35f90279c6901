"""What a solver is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from nrsfm.component import Component
from nrsfm.estimate import Estimate
from nrsfm.problems.base import Problem
from nrsfm.regularizers.base import Regularizer
from nrsfm.summary import Monitor, Summary


@dataclass(frozen=True, kw_only=True)
class Solver(Component, ABC):
    """An algorithm, written against what problems and regularizers offer.

    Attributes:
        problem_needs: what the problem must offer.
        regularizer_needs: what the regularizer must offer; None if it takes no regularizer.
    """

    problem_needs: ClassVar[frozenset[str]]
    regularizer_needs: ClassVar[frozenset[str] | None]

    def objection(self, problem: Problem, regularizer: Regularizer | None) -> str | None:
        """Why it cannot solve this pair, as words that follow its name; None if it can."""
        if lacking := self.problem_needs - problem.offers:
            return f"needs {_listed(lacking)}, which problem '{problem.name}' does not offer"
        if self.regularizer_needs is None:
            return None if regularizer is None else "takes no regularizer"
        if regularizer is None:
            return "needs a regularizer"
        if lacking := self.regularizer_needs - regularizer.offers:
            return (
                f"needs {_listed(lacking)}, which regularizer '{regularizer.name}' does not offer"
            )
        return None

    def memory(self, shape: tuple[int, ...]) -> float:
        """Peak bytes, roughly, on data of this shape: (F, P, 2) tracks or an (m, n) matrix."""
        return 20 * 8.0 * shape[0] * shape[1] * (3 if len(shape) == 3 else 1)

    @abstractmethod
    def solve(self, term: Any, regularizer: Any, monitor: Monitor) -> tuple[Estimate, Summary]:
        """Minimize term + regularizer, with one `monitor.record` for each iteration."""


def _listed(phrases: frozenset[str]) -> str:
    return " and ".join(sorted(phrases))
