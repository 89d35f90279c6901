"""The array type of annotations, and the conversion of a user's arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nrsfm.core.errors import InputError

Array = NDArray[Any]


def checked(name: str, values: Any, shape: tuple[int | str, ...]) -> Array:
    """`values` as float64 of the given shape, where a string stands for any length.

    NaN passes, since it marks a gap, and masked entries become NaN. Infinities are refused.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError
        if hasattr(values, "filled"):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers") from None
    if array.ndim != len(shape) or any(
        isinstance(want, int) and want != have
        for want, have in zip(shape, array.shape, strict=True)
    ):
        wanted = ", ".join(map(str, shape))
        raise InputError(f"{name} has shape {array.shape}; give an array of shape ({wanted})")
    if np.isinf(array).any():
        raise InputError(f"{name} holds infinite values; mark a gap with NaN instead")
    return array


def spread_indices(count: int, most: int) -> Array:
    """At most `most` evenly spread indices below `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def sampled_indices(count: int, most: int) -> Array:
    """The same, but drawn at random with a fixed seed, so as not to fall in step with a grid."""
    return np.sort(np.random.default_rng(0).permutation(count)[:most])
