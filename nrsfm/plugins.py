"""Base classes for the authors of parts. docs/plugins.md says which of their members are public."""

from abc import ABC
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nrsfm.core import parts
from nrsfm.core.arrays import checked
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Factor, Offer, Solver, setting
from nrsfm.core.summary import Stop
from nrsfm.lowrank.problems.linear import LinearTerm
from nrsfm.lowrank.regularizers.base import MatrixRegularizer as Regularizer
from nrsfm.lowrank.regularizers.spectral import Spectral
from nrsfm.optim.losses import Loss

__all__ = [
    "Estimate",
    "Factor",
    "Offer",
    "Problem",
    "Regularizer",
    "Solver",
    "Spectral",
    "Stop",
    "Term",
    "setting",
]


@dataclass(frozen=True, kw_only=True)
class Problem(parts.Problem, ABC):
    """The settings of a linear data term. A subclass names its `command`, and builds a Term."""

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.OPERATOR, Offer.PROX, Offer.GRADIENT})


class Term(LinearTerm, ABC):
    """Σₙ weights[n] · ‖forward(X)[n] − targets[n]‖² on an X of this shape.

    A subclass writes `forward`, `adjoint` and `estimate`.

    Args:
        targets: (N, d).
        weights: (N,), positive; 1 by default.
    """

    def __init__(
        self, shape: tuple[int, ...], targets: ArrayLike, weights: ArrayLike | None = None
    ) -> None:
        targets = checked("targets", targets, ("observations", "residuals"))
        weights = np.ones(len(targets)) if weights is None else weights
        super().__init__(shape, targets, checked("weights", weights, (len(targets),)), Loss())
