"""A change of variables under which a penalty has a simple proximal step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array


def _same(matrix: Array) -> Array:
    return matrix


@dataclass(frozen=True, eq=False)
class Side:
    """C = diag(scales) Q for an orthogonal Q, where `turn(X)` is Q X and `back(X)` is Qᵀ X."""

    scales: Array | float = 1.0
    turn: Callable[[Array], Array] = _same
    back: Callable[[Array], Array] = _same


@dataclass(frozen=True, eq=False)
class Variables:
    """The change from X to Y = C_r X C_cᵀ: an orthogonal map, then a scale for each entry."""

    rows: Side = Side()
    columns: Side = Side()

    @cached_property
    def scales(self) -> Array:
        """They broadcast against Y."""
        rows, columns = np.asarray(self.rows.scales), self.columns.scales
        return (rows[:, None] if rows.ndim else rows) * columns

    def turned(self, matrix: Array) -> Array:
        return self.columns.turn(self.rows.turn(matrix).T).T

    def turned_back(self, matrix: Array) -> Array:
        return self.rows.back(self.columns.back(matrix.T).T)

    def weighted(self, matrix: Array) -> Array:
        """Y from X."""
        return self.turned(matrix) * self.scales

    def weighted_adjoint(self, matrix: Array) -> Array:
        return self.turned_back(matrix * self.scales)

    def unweighted(self, matrix: Array) -> Array:
        """X from Y."""
        return self.turned_back(matrix / self.scales)

    def unweighted_adjoint(self, matrix: Array) -> Array:
        """A gradient with respect to Y, from that with respect to X."""
        return self.turned(matrix) / self.scales

    @property
    def norm(self) -> float:
        return float(self.scales.max())

    @property
    def inverse_norm(self) -> float:
        return 1 / float(self.scales.min())
