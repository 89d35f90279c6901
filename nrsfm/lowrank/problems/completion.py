"""Matrix completion: Σ weight · loss(X − M) over the observed entries of M."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Matrix
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Offer, setting
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.problems.block_term import BlockTerm
from nrsfm.lowrank.problems.linear import Blocks, LinearProblem


@dataclass(frozen=True, kw_only=True)
class CompletionProblem(LinearProblem):
    """Fit the observed entries of a matrix."""

    name = "completion"
    command = "complete"

    normalization: Literal["rms", "norm", "columns", "none"] = setting(
        "rms",
        "What is scaled to 1: the rms of the observed entries, their norm, each column's rms, or "
        "nothing.",
    )
    centre: bool = setting(
        False, "Subtract each column's mean first. The means then add 1 to the result's rank."
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return super().offers | {Offer.ENTRIES}

    def build(self, data: Matrix, estimate: Estimate, monitor: Monitor) -> "CompletionTerm":
        return CompletionTerm(self, data, estimate)


class CompletionTerm(BlockTerm):
    """The data term on X = (M − means) / scales.

    Attributes:
        means, scales: (n,), one for each column.
    """

    def __init__(self, problem: CompletionProblem, data: Matrix, previous: Estimate) -> None:
        rows, columns = np.nonzero(data.observed)
        values = data.values[rows, columns]
        weights = np.ones(len(rows)) if data.weights is None else data.weights[rows, columns]
        weights /= weights.max()
        weights /= weights.mean()
        self.means, self.scales = _normalization(
            problem, values, weights, columns, data.values.shape[1]
        )
        self.previous = previous
        self.warm = previous.factors is not None or previous.matrix is not None
        targets = ((values - self.means[columns]) / self.scales[columns])[:, None]
        ones = np.broadcast_to(1.0, (len(rows), 1, 1, 1))
        blocks = Blocks(data.values.shape, rows, columns, ones, targets, weights)
        super().__init__(blocks, problem.loss_function)

    def entries(self) -> Array:
        """The normalized matrix, with NaN in its gaps."""
        blocks = self.blocks()
        matrix = np.full(self.shape, np.nan)
        matrix[blocks.rows, blocks.columns] = blocks.targets[:, 0]
        return matrix

    def start(self) -> Array:
        if (factors := self.start_factors()) is not None:
            return factors[0] @ factors[1].T
        if self.previous.matrix is not None:
            return (self.previous.matrix - self.means) / self.scales
        return self.adjoint(self.targets)

    def start_factors(self) -> tuple[Array, Array] | None:
        if self.previous.factors is None:
            return None
        left, right = _shifted(*self.previous.factors, -self.means)
        return left, right / self.scales[:, None]

    def estimate(self, matrix: Array) -> Estimate:
        return Estimate(matrix=matrix * self.scales + self.means)

    def estimate_factors(self, left: Array, right: Array) -> Estimate:
        return Estimate(factors=_shifted(left, right * self.scales[:, None], self.means))


def _shifted(left: Array, right: Array, shifts: Array) -> tuple[Array, Array]:
    """The factors of left @ right.T with (n,) `shifts` added to its columns."""
    if not shifts.any():
        return left, right
    return np.column_stack([left, np.ones(len(left))]), np.column_stack([right, shifts])


def _normalization(
    problem: CompletionProblem, values: Array, weights: Array, columns: Array, width: int
) -> tuple[Array, Array]:
    """(n,) means and scales. Constant or empty columns take the scale of the whole."""
    # Dividing by the largest value first keeps squares from overflowing or vanishing.
    largest = float(np.abs(values).max()) or 1.0
    values = values / largest
    totals = np.maximum(np.bincount(columns, weights, width), np.finfo(float).tiny)
    means = np.bincount(columns, weights * values, width) / totals * problem.centre
    squares = np.bincount(columns, weights * (values - means[columns]) ** 2, width)
    rms = float(np.sqrt(squares.sum() / len(values)))
    rms = rms if rms > 1e-14 else 1.0
    if problem.normalization == "columns":
        scales = np.sqrt(squares / totals)
        scales = np.where(scales > 1e-14 * np.abs(means), scales, rms)
    else:
        scale = {"rms": rms, "norm": rms * np.sqrt(len(values)), "none": 1 / largest}
        scales = np.full(width, scale[problem.normalization])
    return means * largest, scales * largest
