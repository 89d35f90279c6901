"""The truncated nuclear norm (Hu et al. 2013), which leaves the leading values unshrunk."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.parts import setting
from nrsfm.lowrank.regularizers.spectral import Spectral, extended


@dataclass(frozen=True, kw_only=True)
class TruncatedNuclear(Spectral):
    """The sum of all but the leading singular values."""

    name = "truncated-nuclear"

    weight: float = setting(1.0, "Multiplies the sum.", gt=0)
    free: int = setting(4, "How many leading singular values cost nothing.", ge=0)

    def spectral_value(self, values: Array) -> float:
        return self.weight * float(values[self.free :].sum())

    def shrink(self, values: Array, step: float) -> Array:
        return np.maximum(values - step * self.bilinear_weights(values), 0)

    def bilinear_weights(self, values: Array) -> Array:
        return extended(self.weight, len(values), self.free)
