"""Whether frames are in time order, where the cuts are, and what continuity says of signs."""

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


def lifetimes(visible: Array) -> tuple[Array, Array]:
    """(P,) each track's first frame, and the one after its last; 0 if it is never seen."""
    return visible.argmax(axis=0), (len(visible) - visible[::-1].argmax(axis=0)) * visible.any(0)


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


def stationary_weights(ratios: Array, order: int) -> tuple[Array, Array]:
    """Precisions of a series' values and of its differences of this order, which together give
    it a variance of 1, and its differences the variances `ratios`.

    One over each variance would count the same evidence twice, and smooth too hard.
    """
    powers = (2 * np.sin(np.pi * (np.arange(500) + 0.5) / 1000)) ** (2 * order)
    stiffness = np.geomspace(1e8, 1e-3, 100)
    spectra = 1 / (1 + stiffness[:, None] * powers)
    variances = spectra.mean(axis=1)
    table = np.log((spectra * powers).mean(axis=1) / variances)
    values, differences = (
        np.exp(np.interp(np.log(np.maximum(ratios, 1e-12)), table, np.log(column)))
        for column in (variances, variances * stiffness)
    )
    return values, differences


def smoothest_signs(
    vectors: Array, continuity: Array, reversals: Array | float, costs: Array
) -> tuple[Array, Array]:
    """Which frames of N series of (N, K, F) vectors to negate, so that they move smoothly.

    Viterbi's algorithm, on the rms change of speed and a little of the speed. Speed alone would
    make a vector bounce off zero instead of passing through it.

    Args:
        continuity: (F − 1,) or (N, F − 1), 0 where frames do not follow on.
        reversals: the price of changing sign after each frame, of the same shape.
        costs: (2, F) or (2, N, F) of keeping each frame, and of negating it.

    Returns:
        (N, F) booleans, and their (N,) total costs.
    """
    count, size, frames = vectors.shape
    signs = np.array([1.0, -1.0])
    costs = np.broadcast_to(costs.reshape(2, -1, frames), (2, count, frames))
    steps = signs[:, None, None, None] * vectors[..., 1:] - vectors[..., :-1]
    backs = signs[:, None, None, None] * steps
    bends = np.linalg.norm(steps[None, ..., 1:] - backs[:, None, ..., :-1], axis=3)
    bends *= continuity[..., 1:] * continuity[..., :-1] / np.sqrt(size)
    moves = 0.3 * np.linalg.norm(steps, axis=2) * continuity / np.sqrt(size)
    moves[1] += reversals
    # A state is the signs of two successive frames.
    changed = np.array([[0, 1], [1, 0]])
    entries = np.moveaxis(moves[changed] + costs[None, ..., 1:], -1, 0)
    turns = np.moveaxis(bends[changed[:, :, None], changed[None]], -1, 0)
    totals, choices = entries[0] + costs[:, None, :, 0], []
    for turn, entry in zip(turns, entries[1:], strict=True):
        first, second = totals[:, :, None] + turn
        choices.append(second < first)
        totals = np.minimum(first, second) + entry
    before, last = np.divmod(totals.reshape(4, count).argmin(axis=0), 2)
    path, each = [last, before], np.arange(count)
    for choice in reversed(choices):
        path.append(choice[path[-1], path[-2], each].astype(int))
    return np.array(path[::-1], bool).T, totals.min(axis=(0, 1))


def _typical(distances: Array) -> float:
    known = distances[np.isfinite(distances)]
    return float(np.median(known)) if len(known) else np.nan
