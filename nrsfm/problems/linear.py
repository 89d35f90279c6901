"""Data terms of the form Σ weight · loss(A X − b), on one unknown matrix X.

The squared loss is r², with no factor of a half, as in all five papers.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from nrsfm.arrays import Array
from nrsfm.estimate import Estimate
from nrsfm.problems.base import DataTerm

OPERATOR = "a linear operator"
PROX = "a proximal step"
GRADIENT = "a gradient"
BLOCKS = "normal blocks"


@dataclass(frozen=True, eq=False)
class Blocks:
    """A linear operator as N observations, each of one small block of X.

    X is cut into blocks of g rows and h columns: 1×1 for completion, 3×1 for pOSE on X, and 1×3
    for the reshaped X#. Observation n has the d residuals

        operators[n] · X[block rows[n], block columns[n]] + offsets[n] @ t[rows[n]] − targets[n]

    where t is a free vector for each block row, such as a frame's translation.

    Attributes:
        shape: of X.
        rows: (N,) block row of each observation.
        columns: (N,) its block column.
        operators: (N, d, g, h); may be a broadcast view.
        targets: (N, d).
        weights: (N,).
        offsets: (N, d, k), or None if there is no free vector.
    """

    shape: tuple[int, int]
    rows: Array
    columns: Array
    operators: Array
    targets: Array
    weights: Array
    offsets: Array | None = None


class LinearTerm(DataTerm, ABC):
    """Attributes:
    shape: of X.
    """

    shape: tuple[int, ...]

    @abstractmethod
    def start(self) -> Array:
        """X from the earlier stages, or else the least-norm fit of the data."""

    @abstractmethod
    def estimate(self, matrix: Array) -> Estimate:
        """What X means, in the input's units."""

    @abstractmethod
    def forward(self, matrix: Array) -> Array:
        """A X."""

    @abstractmethod
    def adjoint(self, residuals: Array) -> Array:
        """Aᵀ r."""

    @abstractmethod
    def residuals(self, matrix: Array) -> Array:
        """A X − b."""

    @abstractmethod
    def value(self, matrix: Array) -> float:
        """The data term at X."""

    @abstractmethod
    def gradient(self, matrix: Array) -> Array:
        """Its gradient."""

    @abstractmethod
    def prox(self, matrix: Array, step: float) -> Array:
        """argmin over X of value(X) + ‖X − matrix‖² / (2 step)."""

    @abstractmethod
    def blocks(self) -> Blocks:
        """The operator in the sparse form from which normal blocks are summed."""
