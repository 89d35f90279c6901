"""The one Levenberg-Marquardt loop. A problem says only how it takes a damped step."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Generic, Self, TypeVar

import numpy as np

from nrsfm.core.summary import Stop
from nrsfm.optim.damping import Damping

State = TypeVar("State")

# From a damping, the state that the step reaches and its cost. It may raise LinAlgError, which
# asks for more damping.
Step = Callable[[float], tuple[State, float]]


class LevenbergMarquardt(Generic[State]):
    """Iterating over it takes steps and yields each one's cost, until there is a reason to `stop`.

    Args:
        linearize: forms the normal equations at a state, and returns the step that solves them.
        state: where to start.
        cost: of that state.
        tolerance: it has converged once a step changes the cost by less than this share of it,
        resolution: plus this much.
        damping: to start with.
    """

    def __init__(
        self,
        linearize: Callable[[State], Step[State]],
        state: State,
        cost: float,
        tolerance: float,
        resolution: float = 0.0,
        damping: float = 1e-4,
    ) -> None:
        self.linearize, self.state, self.cost = linearize, state, cost
        self.tolerance, self.resolution = tolerance, resolution
        self.damping = Damping(damping)
        self.stop = Stop.ITERATION_LIMIT

    def __iter__(self) -> Iterator[float]:
        while self.stop is Stop.ITERATION_LIMIT:
            self.stop = self.advance() or self.stop
            yield self.cost

    def run(self, steps: int) -> Self:
        """Take at most this many steps."""
        for _ in islice(self, steps):
            pass
        return self

    def advance(self) -> Stop | None:
        """Take one step, and say why to stop, if it is time to."""
        negligible = self.tolerance * abs(self.cost) + self.resolution
        step = self.linearize(self.state)
        for damping in self.damping.trials():
            try:
                state, cost = step(damping)
            except np.linalg.LinAlgError:
                continue
            fall = self.cost - cost
            if fall > 0:
                self.state, self.cost = state, cost
                self.damping.relax()
            if abs(fall) <= negligible:
                return Stop.CONVERGED
            if fall > 0:
                return None
        return Stop.STALLED
