"""Whether the value after a point's x and y is its depth, or a tracker's score."""

import numpy as np

from nrsfm.core.arrays import Array, spread_indices

_FRAMES, _POINTS = 1000, 100


def is_score(images: Array, third: Array, wants_depth: bool) -> bool:
    """Of (F, P, 2) images, NaN where hidden, and (F, P) values.

    A score is small beside pixels, or flickers while x and y move smoothly, or lies between 0 and
    1. Depth shows by keeping neighbours at a steadier distance than the image alone does.
    `wants_depth` leaves doubtful cases to be depth.
    """
    points = np.dstack([images, np.where(np.isnan(images[..., 0]), np.nan, third)])
    low, high = np.fmin.reduce(points, axis=(0, 1)), np.fmax.reduce(points, axis=(0, 1))
    in_pixels = (high[:2] > low[:2] + 50).all()
    if low[2] >= 0 and 0 < high[2] <= 2 and in_pixels:
        return True
    sample = points[:_FRAMES, spread_indices(points.shape[1], _POINTS)]
    if len(sample) < 10 or points.shape[1] < 2 or not low[2] < high[2]:
        return False
    bends = np.nanmean(np.abs(np.diff(sample, 2, axis=0)), axis=(0, 1))
    roughness = bends / np.nanstd(sample, axis=(0, 1))
    image = roughness[:2].max()
    if not image < 0.3:
        return False
    flickers = roughness[2] > max(0.5, 5 * image)
    is_small = low[2] >= 0 and (
        0.3 < high[2] <= 1 or (in_pixels and high[2] <= 20 and roughness[2] > 3 * image)
    )
    # Shares of the image are the only places that are as small as a score.
    is_small = is_small and (in_pixels or (low[:2].min() > -0.2 and high[:2].max() < 1.2))
    return bool(flickers or (is_small and not wants_depth)) and not _steadies(sample)


def as_confidence(scores: Array) -> Array:
    """Scores of either sign are logits."""
    is_logit = ((scores < 0) & (scores != -1)).any()
    return sigmoid(scores) if is_logit else scores


def sigmoid(logits: Array) -> Array:
    return (1 + np.tanh(logits / 2)) / 2


def _steadies(points: Array) -> bool:
    points = points[:: len(points) // 100 + 1]
    squares = (points[:, :, None] - points[:, None]) ** 2
    flat, full = squares[..., :2].sum(axis=3), squares.sum(axis=3)
    nearest = np.argsort(np.nanmax(flat, axis=0), axis=1)[:, 1:3]
    ratios = np.take_along_axis(np.nanvar(full, axis=0) / np.nanvar(flat, axis=0), nearest, axis=1)
    return bool(np.nanmedian(ratios) < 0.7)
