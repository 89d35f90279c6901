"""Whether frames are in time order, and where the cuts are, from the tracks alone."""

import numpy as np

from nrsfm.core.arrays import Array

CHUNK = 2000
MOST_POINTS = 500


def in_time_order(points: Array, visible: Array) -> bool:
    """Whether neighbouring frames of (F, P, 2) points are far more alike than distant ones."""
    frames = len(points)
    if frames < 12:
        return False
    lags = [frames * share // 13 for share in (2, 3, 5, 6)]
    near = _typical(frame_distances(points, visible, 1))
    far = _typical(np.concatenate([frame_distances(points, visible, lag) for lag in lags]))
    return bool(near < 0.45 * far)


def continuing(points: Array, visible: Array, takes: Array | None = None) -> Array:
    """(F − 1,) 1 where a frame continues into the next, and 0 at a cut.

    A cut is a step several times as long as the steps around it, and long in itself; or a
    change of the (F,) `takes`.
    """
    steps = frame_distances(points, visible, 1)
    steps = np.where(np.isfinite(steps), steps, 0.0)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(steps, 3, mode="reflect"), 7)
    smooth = steps <= 4 * np.median(around, axis=1) + 0.03
    return (smooth if takes is None else smooth & (np.diff(takes) == 0)).astype(float)


def shot_numbers(continuity: Array) -> Array:
    """(F,) how many cuts come before each frame, from the (F − 1,) result of `continuing`."""
    return np.cumsum(np.append(0, continuity == 0))


def frame_distances(points: Array, visible: Array, lag: int) -> Array:
    """(F − lag,) the upper-quartile movement of a point over `lag` frames, less the translation.

    Outliers do not reach the quartile. NaN where two frames share fewer than three points.
    """
    count = len(points) - lag
    # Any points will do, but the choice must not depend on their order.
    some = np.argsort(np.einsum("fpa,fpa->p", points, points))[
        :: -(-points.shape[1] // MOST_POINTS)
    ]
    distances = np.empty(count)
    for start in range(0, count, CHUNK):
        now = np.arange(start, min(start + CHUNK, count))[:, None]
        shared = visible[now, some] & visible[now + lag, some]
        moves = (points[now + lag, some] - points[now, some]) * shared[..., None]
        counts = shared.sum(axis=1)
        moves -= moves.sum(axis=1, keepdims=True) / np.maximum(counts, 1)[:, None, None]
        sizes = np.sort(np.where(shared, np.linalg.norm(moves, axis=2), np.inf), axis=1)
        quartile = sizes[np.arange(len(now)), (3 * np.maximum(counts - 1, 0)) // 4]
        distances[now[:, 0]] = np.where(counts >= 3, quartile, np.nan)
    return distances


def _typical(distances: Array) -> float:
    known = distances[np.isfinite(distances)]
    return float(np.median(known)) if len(known) else np.nan
