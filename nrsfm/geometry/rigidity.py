"""Tests of whether tracks are those of a rigid scene. Lengths are shares of the rms radius."""

import numpy as np

from nrsfm.arrays import Array
from nrsfm.geometry.fill import spread_indices
from nrsfm.geometry.projection import homogeneous
from nrsfm.linalg import svd, transposed

LEAST_SHARED = 12
# Trackers drift, so errors below these are no sign of deformation even if they are smooth.
TYPICAL_DRIFT, LARGEST_DRIFT = 0.004, 0.03
LARGEST_NOISE = 0.05


def might_be_rigid(points: Array, visible: Array) -> bool:
    """A quick test on (F, P, 2) points that no rigid scene should fail, under any camera.

    Two views of a rigid scene obey an epipolar constraint, up to the noise.
    """
    misfits = []
    for frame in spread_indices(len(points), 6):
        shared = (visible & visible[frame]).sum(axis=1)
        partners = np.flatnonzero(shared >= max(LEAST_SHARED, shared[frame] // 3))
        for other in partners[spread_indices(len(partners), 3)]:
            if other != frame:
                both = visible[frame] & visible[other]
                misfits.append(_epipolar_misfit(points[frame, both], points[other, both]))
    if not misfits:
        return True
    allowed = np.clip(2 * _noise(points, visible), 2 * TYPICAL_DRIFT, LARGEST_NOISE)
    return bool(np.quantile(misfits, 0.75) < allowed)


def looks_like_noise(residuals: Array, visible: Array) -> bool:
    """Whether the (F, P, 2) residuals of a rigid fit are small, or else have no structure.

    Deformation leaves residuals of low rank, whose first singular value stands far above the
    edge that independent errors reach.
    """
    sizes = np.linalg.norm(residuals[visible], axis=1)
    typical, largest = np.quantile(sizes, [0.5, 0.97])
    if typical < TYPICAL_DRIFT and largest < LARGEST_DRIFT:
        return True
    if typical > LARGEST_NOISE:
        return False
    clipped = np.where(visible[..., None], np.clip(residuals, -2 * typical, 2 * typical), 0.0)
    rows = transposed(clipped).reshape(2 * len(clipped), -1)
    # The fit has used up three dimensions each way, and the centring one more.
    sides = np.array([2 * visible.sum(axis=0).max() - 3, visible.sum(axis=1).max() - 4])
    if sides.min() < 6:
        return False
    free = 2 * visible.sum() * sides.prod() / ((sides[0] + 3) * (sides[1] + 4))
    edge = np.linalg.norm(rows) / np.sqrt(free) * np.sqrt(sides).sum()
    # Deformation is also smooth in time, where frames have an order.
    lingering = np.vdot(clipped[1:], clipped[:-1]) / np.vdot(clipped, clipped)
    return bool(lingering < 0.15 and svd(rows)[1][0] < 1.15 * edge)


def _epipolar_misfit(first: Array, second: Array) -> float:
    """The upper quartile of Sampson's distance, after a few robust rounds of the 8-point fit."""
    first, second = (homogeneous(view - view.mean(axis=0)) for view in (first, second))
    design = (second[:, :, None] * first[:, None]).reshape(-1, 9)
    weights = np.ones(len(design))
    for _ in range(4):
        vector = np.linalg.eigh(design.T @ (weights[:, None] * design))[1][:, 0]
        matrix = vector.reshape(3, 3)
        slopes = np.hstack([(first @ matrix.T)[:, :2], (second @ matrix)[:, :2]])
        distances = np.abs(design @ vector) / (np.linalg.norm(slopes, axis=1) + 1e-12)
        weights = 1 / (1 + (distances / (2 * np.median(distances) + 1e-12)) ** 2)
    return float(np.quantile(distances, 0.75))


def _noise(points: Array, visible: Array) -> float:
    """From the lower part of the spectrum of a complete block of the tracks; ∞ if there is none."""
    best = np.argsort(-visible.sum(axis=0), kind="stable")
    for count in (len(best), 40, 20, LEAST_SHARED):
        frames = visible[:, best[:count]].all(axis=1)
        if frames.sum() >= 6:
            block = points[frames][:, best[:count]]
            rows = transposed(block - block.mean(axis=1, keepdims=True)).reshape(-1, block.shape[1])
            return float(svd(rows)[1][2 * min(rows.shape) // 3] / np.sqrt(max(rows.shape)) * 1.5)
    return np.inf
