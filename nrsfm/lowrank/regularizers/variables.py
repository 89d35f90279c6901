"""A change of variables under which a penalty has a simple proximal step."""

from collections.abc import Callable
from dataclasses import dataclass

from nrsfm.core.arrays import Array


@dataclass(frozen=True)
class Side:
    """A symmetric positive definite C. `power(X, p)` is Cᵖ X; its eigenvalues span the bounds."""

    power: Callable[[Array, int], Array]
    smallest: float
    largest: float


IDENTITY = Side(lambda matrix, _: matrix, 1.0, 1.0)


@dataclass(frozen=True)
class Variables:
    """The change from X to Y = C_r X C_c. Both matrices are symmetric, so it is its own adjoint."""

    rows: Side = IDENTITY
    columns: Side = IDENTITY

    def weighted(self, matrix: Array) -> Array:
        """Y from X."""
        return self.columns.power(self.rows.power(matrix, 1).T, 1).T

    def unweighted(self, matrix: Array) -> Array:
        """X from Y."""
        return self.columns.power(self.rows.power(matrix, -1).T, -1).T

    @property
    def norm(self) -> float:
        return self.rows.largest * self.columns.largest

    @property
    def inverse_norm(self) -> float:
        return 1 / (self.rows.smallest * self.columns.smallest)
