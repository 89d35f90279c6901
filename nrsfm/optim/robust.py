"""Robust losses for iteratively reweighted least squares, and robust measures of noise."""

from typing import Literal

import numpy as np

from nrsfm.core.arrays import Array

RobustLoss = Literal["squared", "huber", "cauchy"]


def losses(loss: RobustLoss, squares: Array, scale: Array | float = 1.0) -> Array:
    """The losses of residuals with these squared lengths. Well within `scale`, the squares."""
    if loss == "squared":
        return squares
    ratios = squares / scale**2
    if loss == "cauchy":
        return scale**2 * np.log1p(ratios)
    return scale**2 * (np.minimum(ratios, 1) + 2 * (np.sqrt(np.maximum(ratios, 1)) - 1))


def reweights(loss: RobustLoss, squares: Array, scale: Array | float = 1.0) -> Array:
    """The losses' slopes by the squares: weights of the parabolas that touch them from above."""
    if loss == "squared":
        return np.ones_like(squares)
    ratios = squares / scale**2
    return 1 / (1 + ratios) if loss == "cauchy" else np.maximum(ratios, 1) ** -0.5


def deviation(errors: Array) -> float:
    """The standard deviation of Gaussian errors about 0, from their median size."""
    return 1.4826 * float(np.median(np.abs(errors)))


def image_deviation(squares: Array) -> float:
    """The same for each coordinate of 2D errors, from their squared lengths."""
    return float(np.sqrt(np.median(squares) / (2 * np.log(2))))
