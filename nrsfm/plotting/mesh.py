"""Triangles over points that lie on a surface."""

import numpy as np
from matplotlib.tri import Triangulation

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import svd
from nrsfm.metrics.alignment import lengths, ratio

_FEWEST_POINTS = 30
_PEELINGS = 4
# On a surface, three quarters of all neighbouring triangles are within this angle of each other.
_SMOOTH_DEGREES = 22


def surface_mesh(shapes: Array, known_surface: bool) -> Array | None:
    """(T, 3) point indices over centred shapes (F, P, 3), or None if they are not a sheet."""
    shapes = shapes[~np.isnan(shapes[..., 0]).all(axis=1)][:: max(1, len(shapes) // 20)]
    points = np.flatnonzero(~np.isnan(shapes).any(axis=(0, 2)))
    if not len(shapes) or len(points) < (4 if known_surface else _FEWEST_POINTS):
        return None
    shapes = shapes[:, points]
    _, values, axes = svd(shapes)
    flattest = np.argmin(np.where(values[:, 1] > 0, ratio(values[:, 2], values[:, 1]), np.inf))
    shape = shapes[flattest]
    try:
        plan = Triangulation(*(axes[flattest, :2] @ shape.T))
    except (RuntimeError, ValueError):
        return None

    corners = shape[plan.triangles]
    sides = lengths(corners - np.roll(corners, 1, axis=1))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    longest = sides.max(axis=1)
    kept = longest < (3.5 if known_surface else 2.5) * np.median(longest)
    # The triangulation fills the convex hull, so thin triangles are peeled off the rim.
    thin = lengths(normals) < 0.25 * longest**2
    for _ in range(_PEELINGS):
        kept &= ~(thin & ((plan.neighbors < 0) | ~kept[plan.neighbors]).any(axis=1))
    if not kept.any():
        return None
    normals = ratio(normals, lengths(normals)[:, None])
    first, side = np.nonzero((plan.neighbors >= 0) & kept[:, None] & kept[plan.neighbors])
    cosines = np.einsum("ti,ti->t", normals[first], normals[plan.neighbors[first, side]])
    smooth = len(cosines) and np.percentile(cosines, 25) > np.cos(np.radians(_SMOOTH_DEGREES))
    return points[plan.triangles[kept]] if known_surface or smooth else None
