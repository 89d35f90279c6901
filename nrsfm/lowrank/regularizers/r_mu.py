"""R_μ of Larsson, Olsson, Bylow and Kahl (ECCV 2014).

R_μ(X) + ‖X − M‖² is the convex envelope of μ rank(X) + ‖X − M‖².
"""

import math
from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.parts import setting
from nrsfm.lowrank.regularizers.spectral import Spectral


@dataclass(frozen=True, kw_only=True)
class RMu(Spectral):
    """A relaxed μ · rank that does not shrink singular values above √μ."""

    name = "r-mu"
    max_step = 0.5

    mu: float = setting(1.0, "The cost of each unit of rank.", gt=0)

    def spectral_value(self, values: Array) -> float:
        below = np.minimum(values, math.sqrt(self.mu))
        return float(below @ (2 * math.sqrt(self.mu) - below))

    def shrink(self, values: Array, step: float) -> Array:
        return np.clip((values - 2 * step * math.sqrt(self.mu)) / (1 - 2 * step), 0, values)

    def bilinear_weights(self, values: Array) -> Array:
        return 2 * np.maximum(math.sqrt(self.mu) - values, 0)

    def rank_costs(self, count: int) -> Array:
        return np.full(count, self.mu)
