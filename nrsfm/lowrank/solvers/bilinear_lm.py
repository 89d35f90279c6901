"""Levenberg-Marquardt on the factors of X = B Cᵀ.

Iglesias, Olsson and Valtonen Örnhag, "Accurate Optimization of Weighted Nuclear Norm for Non-Rigid
Structure from Motion", ECCV 2020, Algorithm 1. With weights a that do not decrease, Σ aᵢ σᵢ(X) is
the least value of Σ aᵢ (‖Bᵢ‖² + ‖Cᵢ‖²) / 2 over all factorizations, so the whole objective is a
smooth sum of squares. It is meant to follow ADMM, which gets near the minimum quickly.

Beyond the paper, the factors are re-balanced after each step, their number of columns adapts, and
any penalty with bilinear weights will do.
"""

from dataclasses import dataclass

from nrsfm.lowrank.solvers.factored.solver import ReweightingSolver


@dataclass(frozen=True, kw_only=True)
class BilinearLM(ReweightingSolver):
    """Levenberg-Marquardt on both factors of X = B Cᵀ; refines a first-order result."""

    name = "bilinear-lm"
    joint = True
