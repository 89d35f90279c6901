"""Many points: solve on a few landmarks, and lift their depths to all the others.

A point that is one affine combination of the landmarks in every image is the same combination of
them in depth. Finding that combination is a small regression for each point.
"""

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.linalg import svd, transposed
from nrsfm.lowrank.fill import fill_gaps
from nrsfm.scene.deforming.cleaning import LEAST_OUTLIER, OUTLIER_DEVIATIONS
from nrsfm.scene.deforming.solution import Solution
from nrsfm.scene.deforming.uncertainty import GUESS
from nrsfm.scene.timeline import lifetimes

CANDIDATES = 2000
MOST_MODES = 32
BLOCK_ENTRIES = 500_000
LEAST_NOISE = 1e-3


def choose_landmarks(points: Array, weights: Array, count: int) -> Array:
    """Indices of at most `count` well-seen points of (F, P, 2), spread over the object."""
    seen = np.count_nonzero(weights, axis=0)
    # Sorting by a property of the tracks makes the choice independent of their order.
    order = np.argsort(np.einsum("fpa,fpa->p", points, points) / np.maximum(seen, 1))
    order = order[seen[order] >= np.sort(seen)[-max(len(seen) // 2, count) :][0]]
    pool = order[spread_indices(len(order), CANDIDATES)]
    frames = spread_indices(len(points), 100)[:, None]
    paths = fill_gaps(points[frames, pool], weights[frames, pool]).transpose(1, 0, 2)
    paths = paths.reshape(len(pool), -1)
    gram = paths @ paths.T
    apart = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    chosen, nearest = [0], apart[0]
    while len(chosen) < count and nearest.max() > 1e-12:
        chosen.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, apart[chosen[-1]])
    # The farthest points include the worst tracks; the middle of each one's cell does not.
    for _ in range(2):
        cells = apart[chosen].argmin(axis=0)
        members = (np.flatnonzero(cells == cell) for cell in np.unique(cells))
        chosen = [int(m[apart[m[:, None], m].sum(axis=0).argmin()]) for m in members]
    return pool[chosen]


def lift(solved: Solution, points: Array, weights: Array, offsets: Array, robust: bool) -> Solution:
    """The solution for all (F, P, 2) points, from that of the landmarks.

    `offsets` (F, 2) takes a point to its place from the principal point.
    """
    frames, count = weights.shape
    _, values, right = svd(transposed(solved.points[..., :2]).reshape(2 * frames, -1))
    ridge = _noise_and_ridge(solved)[1]
    kept = right[: min(max(int((values**2 > 0.1 * ridge).sum()), 3), MOST_MODES)]
    modes = transposed(solved.points) @ kept.T
    lifted = Solution(
        np.empty((frames, count, 3)),
        solved.rotations,
        solved.distances,
        solved.centres,
        solved.perspective,
        np.empty((frames, count)),
        np.zeros((frames, count), bool),
        solved.noise,
    )
    sizes = values[: len(kept)]
    homes = kept.T * sizes
    width = max(BLOCK_ENTRIES // frames, 1)
    # Tracks that live at the same time are fitted together, on those frames alone.
    starts, stops = lifetimes(weights > 0)
    order = np.argsort(starts, kind="stable")
    for start in range(0, count, width):
        block = order[start : start + width] if starts.any() else slice(start, start + width)
        alive = slice(starts[block].min(), stops[block].max())
        slants = transposed(points[alive, block] + offsets[alive, None])
        seen, mixing, wrong = _fit(solved, modes, alive, slants, weights[alive, block], robust)
        fitted = modes @ mixing
        if solved.noise < LEAST_NOISE:
            np.copyto(
                fitted[alive, :2], seen, where=((weights[alive, block] > 0) & ~wrong)[:, None]
            )
        lifted.points[:, block], lifted.outliers[alive, block] = transposed(fitted), wrong
        nearest = ((homes**2).sum(axis=1) - 2 * (mixing.T * sizes) @ homes.T).argmin(axis=1)
        lifted.uncertainty[:, block] = solved.uncertainty[:, nearest]
    # Beyond its life, a track's place is extrapolated.
    short = np.flatnonzero(stops - starts < frames)
    beyond = np.maximum(
        starts[short] - np.arange(frames)[:, None], np.arange(1, frames + 1)[:, None] - stops[short]
    )
    lifted.uncertainty[:, short] += GUESS * np.clip(beyond / (stops - starts)[short], 0, 1)
    return lifted


def _noise_and_ridge(solved: Solution) -> tuple[float, float]:
    noise = max(solved.noise, LEAST_NOISE)
    # A combination of L landmarks has weights of about 1/√L each.
    return noise, noise**2 * solved.points.shape[1] / 4


def _fit(
    solved: Solution, modes: Array, alive: slice, slants: Array, weights: Array, robust: bool
) -> tuple[Array, Array, Array]:
    """For B points in n frames that are `alive`: their (n, 2, B) places across the view, their
    (k, B) weights on (F, 3, k) modes, and (n, B) outliers."""
    modes, (noise, ridge) = modes[alive], _noise_and_ridge(solved)
    flat = solved.distances[alive, None, None] * (slants - solved.centres[alive, :, None])
    seen, wrong = flat, np.zeros(weights.shape, bool)
    sightings = np.maximum(np.count_nonzero(weights, axis=0), 1)
    for round_ in range(4):
        mixing = _regress(modes[:, :2], seen, weights * ~wrong, ridge)
        if solved.perspective:
            seen = flat + solved.perspective * slants * (modes[:, 2:] @ mixing)
        squares = ((seen - modes[:, :2] @ mixing) ** 2).sum(axis=1) * (weights > 0)
        # A gross error spoils its point's first fit, so the limit follows each point's own fit.
        typical = np.maximum(squares.sum(axis=0, where=~wrong) / sightings / 4, noise**2)
        before = wrong
        if robust:
            wrong = squares > OUTLIER_DEVIATIONS**2 * typical + LEAST_OUTLIER**2
        if (wrong == before).all() and (round_ >= 2 or not solved.perspective):
            break
    return seen, mixing, wrong


def _regress(across: Array, seen: Array, weights: Array, ridge: float) -> Array:
    frames, _, size = across.shape
    grams = (transposed(across) @ across).reshape(frames, -1)
    pulls = across.reshape(-1, size).T @ (seen * weights[:, None]).reshape(2 * frames, -1)
    mixing = np.linalg.solve(grams.sum(axis=0).reshape(size, size) + ridge * np.eye(size), pulls)
    uneven = (weights != 1).any(axis=0)
    systems = (weights[:, uneven].T @ grams).reshape(-1, size, size) + ridge * np.eye(size)
    mixing[:, uneven] = np.linalg.solve(systems, pulls.T[uneven, :, None])[..., 0].T
    return mixing
