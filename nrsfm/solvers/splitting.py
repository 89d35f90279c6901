"""What the solvers that keep a dense X and a dual variable share."""

import math

import numpy as np

from nrsfm.arrays import Array
from nrsfm.problems.linear import LinearTerm
from nrsfm.regularizers.base import Regularizer

# Iterations between changes of the step.
EPOCH = 20


def dense_memory(shape: tuple[int, ...], copies: float) -> float:
    """Bytes of that many copies of the unknown X, and of the data term's own arrays."""
    unknowns = math.prod(shape[:2]) * (3 if len(shape) == 3 else 1)
    return 8.0 * unknowns * (copies + 12)


def largest_step(regularizer: Regularizer) -> float:
    return 0.9 * regularizer.max_step


def first_step(term: LinearTerm, regularizer: Regularizer, start: Array, share: float) -> float:
    """A step at which the regularizer moves the start by about `share` of its norm.

    Under a tiny weight that is far longer than the step that the data term suggests.
    """
    step = min(1 / term.smoothness_of_squares, largest_step(regularizer))
    moved = length(regularizer.prox(start, step) - start)
    if moved > 1e-13 * length(start):
        step *= max(share * length(start) / moved, 1)
    return min(step, largest_step(regularizer))


class Balance:
    """Keeps a step near the ratio of the distances that the primal and dual variables travel.

    That is the rule of Applegate et al. (2021) for linear programs. It needs no scale of its own.
    """

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None
        self._reach = 5.0

    def adapted(self, step: float, primal: Array, dual: Array) -> float:
        """The step for the next epoch: the very same one, unless it is far off."""
        last, self._last = self._last, (primal, dual)
        if last is None:
            return step
        ratio = length(primal - last[0]) / (step * length(dual - last[1]) or math.inf)
        if ratio == 0 or 0.5 < ratio < 2:
            return step
        # Convergence needs the changes to die out; under the L1 loss they would swing for ever.
        reach, self._reach = self._reach, self._reach**0.85
        return step if reach < 1.01 else step * min(max(math.sqrt(ratio), 1 / reach), reach)


def length(array: Array) -> float:
    return float(np.linalg.norm(array))


def relative(error: float, size: float) -> float:
    """error / size, where 0 / 0 is 0."""
    return error / max(size, np.finfo(float).tiny ** 0.25)
