"""ADMM for Σ R(Xᵢ) + ‖Xᵢ − Mᵢ‖² over blocks Xᵢ of one matrix (Larsson's equations 20 to 23)."""

from collections.abc import Sequence

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import singular_values
from nrsfm.core.summary import Monitor, Stop
from nrsfm.lowrank.regularizers.spectral import Spectral
from nrsfm.lowrank.solvers.covering.finding import Block

RELAXATION = 1.6
# Singular values below this share of a block's largest are rounding errors.
NEGLIGIBLE = 1e-7


class Consensus:
    """The state of ADMM. All the blocks' entries lie end to end in flat arrays.

    Attributes:
        targets: each block of the data.
        covered: how many distinct entries the blocks hold.
    """

    def __init__(self, blocks: Sequence[Block], data: Array) -> None:
        self.targets = [data[block.entries] for block in blocks]
        places = [np.ravel_multi_index(block.entries, data.shape).ravel() for block in blocks]
        _, self._entry, self._copies = np.unique(
            np.concatenate(places), return_inverse=True, return_counts=True
        )
        self.covered = len(self._copies)
        self._data = np.concatenate([target.ravel() for target in self.targets])
        self._agreed, self._own = self._data.copy(), self._data.copy()
        self._duals = np.zeros_like(self._data)
        self._penalty = 1.0

    def run(
        self, penalties: Sequence[Spectral], iterations: int, tolerance: float, monitor: Monitor
    ) -> Stop:
        """Go on from the present state, with one penalty for each block."""
        least = 1e-7 * np.linalg.norm(self._data)
        for _ in range(iterations):
            value = self._update_blocks(penalties)
            moved = self._agree()
            apart = np.linalg.norm(self._own - self._agreed)
            misfit = self.misfit()
            monitor.record(value + misfit, disagreement=float(apart))
            if max(apart, moved) <= tolerance * (np.sqrt(misfit) + least):
                return Stop.CONVERGED
        return Stop.ITERATION_LIMIT

    def misfit(self) -> float:
        return float(np.sum((self._own - self._data) ** 2))

    def agreed_blocks(self) -> list[Array]:
        """Each block, with the same values as its neighbours where they overlap."""
        return self._split(self._agreed)

    def spectra(self) -> list[Array]:
        """Each block's singular values, with exact zeros."""
        spectra = map(singular_values, self._split(self._own))
        return [values * (values > NEGLIGIBLE * values[0]) for values in spectra]

    def rank(self) -> int:
        """The largest rank of a block, and at least 1."""
        return max(1, *(int(np.count_nonzero(values)) for values in self.spectra()))

    def _update_blocks(self, penalties: Sequence[Spectral]) -> float:
        """Each block's proximal step. Returns the penalties' sum."""
        rho = self._penalty
        centres = (self._data + rho * (self._agreed - self._duals)) / (1 + rho)
        total = 0.0
        for penalty, centre, own in zip(
            penalties, self._split(centres), self._split(self._own), strict=True
        ):
            own[:], value = penalty.prox_and_value(centre, 0.5 / (1 + rho))
            total += value
        return total

    def _agree(self) -> float:
        """Average the copies of each entry, and update the duals. Returns the dual residual."""
        proposed = RELAXATION * self._own + (1 - RELAXATION) * self._agreed + self._duals
        agreed = (np.bincount(self._entry, proposed) / self._copies)[self._entry]
        moved = np.linalg.norm(agreed - self._agreed)
        self._agreed, self._duals = agreed, proposed - agreed
        return self._penalty * float(moved)

    def _split(self, flat: Array) -> list[Array]:
        """Views of each block."""
        ends = np.cumsum([target.size for target in self.targets])
        parts = np.split(flat, ends[:-1])
        return [part.reshape(t.shape) for part, t in zip(parts, self.targets, strict=True)]
