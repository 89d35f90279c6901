"""A fixed set of a matrix's entries."""

from typing import Any

import numpy as np

from nrsfm.core.arrays import Array

# Above this share of filled entries, dense products beat sparse ones.
DENSE_SHARE = 0.08
# Gathered rows of both factors should stay in the cache.
GATHERED_NUMBERS = 2**16


class Pattern:
    """Distinct entries of a matrix, at `rows` and `columns`, which broadcast against each other."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        rows, columns = (part.ravel() for part in np.broadcast_arrays(rows, columns))
        self.shape = shape
        self.dense = len(rows) > DENSE_SHARE * shape[0] * shape[1]
        if self.dense:
            self._flat = rows * shape[1] + columns
        else:
            self._rows, self._columns = rows, columns
            in_order = (columns[1:] >= columns[:-1]).all()
            self._order = slice(None) if in_order else np.argsort(columns, kind="stable")
            self._indices = rows[self._order]
            self._starts = np.append(0, np.bincount(columns, minlength=shape[1]).cumsum())

    def matrix(self, values: Array) -> Any:
        """The dense or sparse matrix with `values` at these entries, and zero elsewhere."""
        if self.dense:
            matrix = np.zeros(self.shape)
            matrix.ravel()[self._flat] = values.ravel()
            return matrix
        from scipy.sparse import csc_array

        return csc_array((values.ravel()[self._order], self._indices, self._starts), self.shape)

    def sample(self, left: Array, right: Array) -> Array:
        """These entries of left @ right.T."""
        if self.dense:
            return (left @ right.T).take(self._flat)
        values = np.empty(len(self._rows))
        stride = max(1, GATHERED_NUMBERS // max(left.shape[1], 1))
        left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
        for first in range(0, len(values), stride):
            part = slice(first, first + stride)
            gathered = left.take(self._rows[part], 0), right.take(self._columns[part], 0)
            np.einsum("nr,nr->n", *gathered, out=values[part])
        return values
