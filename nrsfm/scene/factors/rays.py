"""Between quadratic forms on the 3k coordinates of k points, and on their k depths.

There are N sets of points. Coordinates are ordered x1..xk, y1..yk, z1..zk. `directions` is
(N, 3, k, F), or (N, 3, 1, F) if a frame's points share one direction; then a single matrix product
serves all frames.
"""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import transposed


def along_rays(precision: Array, left: Array, right: Array) -> Array:
    """(N, k, k, F): an (N, 3k, 3k) precision between two fields of directions."""
    sets, size = len(precision), precision.shape[1] // 3
    blocks = precision.reshape(sets, 3, size, 3, size)
    if left.shape[2] == 1:
        by_pair = blocks.transpose(0, 2, 4, 1, 3).reshape(sets, size**2, 9)
        return (by_pair @ _outer(left, right)).reshape(sets, size, size, -1)
    by_column = blocks.transpose(0, 4, 1, 2, 3).reshape(sets, size, 3 * size, 3)
    half = (by_column @ right.transpose(0, 2, 1, 3)).reshape(sets, size, 3, size, -1)
    return np.einsum("napf,nqapf->npqf", left, half)


def across_rays(covariance: Array, left: Array, right: Array) -> Array:
    """(N, 3k, 3k): (N, k, k, F) covariances of depths as those of coordinates, summed over F."""
    sets, size = covariance.shape[:2]
    if left.shape[2] == 1:
        summed = covariance.reshape(sets, size**2, -1) @ transposed(_outer(left, right))
        blocks = summed.reshape(sets, size, size, 3, 3).transpose(0, 3, 1, 4, 2)
    else:
        half = (covariance[:, :, None] * right[:, None]).reshape(sets, size, 3 * size, -1)
        blocks = (left.transpose(0, 2, 1, 3) @ transposed(half)).transpose(0, 2, 1, 3)
    return blocks.reshape(sets, 3 * size, 3 * size)


def _outer(left: Array, right: Array) -> Array:
    return (left[:, :, None, 0] * right[:, None, :, 0]).reshape(len(left), 9, -1)
