"""Detections far from the subject, where a pose tracker has settled on the background.

They last too long to be found as outliers, and one of them can outweigh the whole subject.
"""

import numpy as np

from nrsfm.core.arrays import Array

# Strays lie this many times as far from the subject's middle as any of its other points, and are at
# most this share of a frame's. Less would catch an elbow that is tracked beside a hand.
GAP, MOST = 6.0, 1 / 3
LEAST_POINTS = 5


def strays(tracks: Array, visible: Array) -> Array:
    """(F, P) booleans, from (F, P, 2) tracks that are NaN where hidden."""
    counts, rows = visible.sum(axis=1), np.arange(len(tracks))
    middles = np.sort(tracks, axis=1)[rows, np.maximum(counts - 1, 0) // 2]
    distances = np.linalg.norm(tracks - middles[:, None], axis=2)
    rising = np.sort(distances, axis=1)
    judged, inner = counts >= LEAST_POINTS, np.ceil((1 - MOST) * counts).astype(int) - 1
    if not judged.any():
        return np.zeros_like(visible)
    # A frame that shows little more than the face says nothing of the body's size.
    reach = np.maximum(rising[:, :-1], np.median(rising[rows, inner][judged]))
    gaps = (rising[:, 1:] > GAP * reach) & (np.arange(reach.shape[1]) >= inner[:, None])
    far = distances > GAP * np.where(gaps & judged[:, None], reach, np.inf).min(1, keepdims=True)
    # A point that keeps its distance while the subject travels is part of it, however far out.
    for point in np.flatnonzero(far.any(axis=0)):
        frames = far[:, point]
        own, relative = tracks[frames, point], tracks[frames, point] - middles[frames]
        if 2 * frames.sum() > visible[:, point].sum() and _pace(relative) <= _pace(own):
            far[:, point] = False
    return far


def _pace(places: Array) -> float:
    return float(np.median(np.linalg.norm(np.diff(places, axis=0, append=places[:1]), axis=1)))
