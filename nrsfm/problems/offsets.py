"""Free vectors, such as translations, that a data term minimizes over for itself."""

from collections.abc import Callable

import numpy as np

from nrsfm.arrays import Array

_MOST_REWEIGHTINGS = 100


class Offsets:
    """The part `operators[n] @ t[groups[n]]` of N observations' residuals.

    Attributes:
        operators: (N, d, k).
        groups: (N,) which of the `count` free vectors each observation sees.
    """

    def __init__(self, operators: Array, groups: Array, count: int) -> None:
        self.operators = np.asfortranarray(operators)
        self.groups = groups
        self.count = count
        self._factored: dict[str, tuple[Array, Array]] = {}

    def apply(self, vectors: Array) -> Array:
        """(N, d) residuals of (count, k) free vectors."""
        return np.einsum("ndk,kn->nd", self.operators, vectors.T[:, self.groups], order="F")

    def fit(self, residuals: Array, gains: Array, use: str) -> Array:
        """(count, k) vectors t that minimize Σ gains · (residuals + apply(t))², entry by entry.

        The normal matrices are kept for the next call of the same `use`.
        """
        if use not in self._factored or not np.array_equal(gains, self._factored[use][0]):
            weighted = self.operators * gains[..., None]
            normal = self._sums(np.einsum("ndk,ndl->nkl", weighted, self.operators, order="F"))
            self._factored[use] = gains, np.linalg.pinv(normal, hermitian=True)
        pull = self._sums(np.einsum("ndk,nd->nk", self.operators, gains * residuals, order="F"))
        return -np.einsum("gkl,gl->gk", self._factored[use][1], pull)

    def refit(
        self, residuals: Array, gains: Callable[[Array], Array], start: Array, use: str
    ) -> Array:
        """The same where the gains depend on the residuals, by reweighting from `start`."""
        vectors = start
        for _ in range(_MOST_REWEIGHTINGS):
            moved = residuals + self.apply(vectors)
            change = self.fit(moved, gains(moved), use)
            vectors = vectors + change
            if np.abs(change).max() <= 1e-9 * np.abs(moved).mean():
                break
        return vectors

    def _sums(self, values: Array) -> Array:
        """(count, ...) sums of (N, ...) values over each group."""
        columns = values.reshape(len(values), -1, order="F").T
        sums = np.stack([np.bincount(self.groups, column, self.count) for column in columns], 1)
        return sums.reshape(self.count, *values.shape[1:], order="F")
