"""Many points: solve on a few landmarks, and lift their depths to all the others.

A point that is one affine combination of the landmarks in every image is the same combination of
them in depth. Finding that combination is a small regression for each point.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.linalg import svd, transposed
from nrsfm.lowrank.fill import fill_gaps
from nrsfm.scene.deforming.cleaning import LEAST_OUTLIER, OUTLIER_DEVIATIONS
from nrsfm.scene.deforming.solution import BLOCK_ENTRIES, Solution
from nrsfm.scene.deforming.uncertainty import GUESS
from nrsfm.scene.timeline import lifetimes

# Tracks that landmarks are chosen from, and modes that a point follows: more only cost time.
CANDIDATES, MOST_MODES = 2000, 32
# In rms radii. Tracks with less noise are kept as they are, and not replaced by their fit.
LEAST_NOISE = 1e-3
# The price of weights on distant points: more averages out noise, less follows finer detail.
LOCALITY = 1e-3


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


def affine_weights(grams: Array, locality: float = LOCALITY) -> Array:
    """(N, k) weights, of sum 1, on k paths, from the (N, k, k) products of their offsets from the
    path that they are to give.

    Near paths are preferred. A distant one may fit for a while, but its part will move otherwise.
    """
    apart = np.maximum(np.einsum("nkk->nk", grams), 0.0)
    usual, size = np.median(apart, axis=1, keepdims=True) + 1e-100, grams.shape[1]
    prices = locality * apart**2 / usual + 1e-10 * (usual + apart)
    weights = np.linalg.solve(grams + prices[..., None] * np.eye(size), np.ones((size, 1)))[..., 0]
    return weights / weights.sum(axis=1, keepdims=True)


def lift(solved: Solution, points: Array, weights: Array, offsets: Array, robust: bool) -> Solution:
    """The solution for all (F, P, 2) points, from that of the landmarks.

    `offsets` (F, 2) takes a point to its place from the principal point.
    """
    frames, count = weights.shape
    _, values, right = svd(transposed(solved.points[..., :2]).reshape(2 * frames, -1))
    ridge = _noise_and_ridge(solved)[1]
    kept = right[: min(max(int((values**2 > 0.1 * ridge).sum()), 3), MOST_MODES)]
    modes, landmarks = transposed(solved.points) @ kept.T, transposed(solved.points)
    mixing, outliers, exact = np.empty((kept.shape[1], count)), np.zeros((frames, count), bool), []
    starts, stops = lifetimes(weights > 0)
    for alive, block in _contemporaries(starts, stops):
        slants = transposed(points[alive, block] + offsets[alive, None])
        shown = weights[alive, block]
        # A short track does not show how it follows all the modes, so its neighbours must.
        short = 2 * len(shown) < frames
        basis, regress = (landmarks, _regress_locally) if short else (modes, _regress)
        seen, found, wrong = _fit(solved, basis, regress, alive, slants, shown, robust)
        mixing[:, block] = found if short else kept.T @ found
        outliers[alive, block] = wrong
        if solved.noise < LEAST_NOISE:
            exact.append((alive, block, transposed(seen), ((shown > 0) & ~wrong)[..., None]))
    lifted = mixing.T @ solved.points
    for alive, block, seen, right in exact:
        lifted[alive, block, :2] = np.where(right, seen, lifted[alive, block, :2])
    homes = kept.T * values[: len(kept)]
    nearest = ((homes**2).sum(axis=1) - 2 * mixing.T @ (homes @ homes.T)).argmin(axis=1)
    uncertainty = np.take(solved.uncertainty, nearest, axis=1)
    if starts.any() or (stops < frames).any():
        # Beyond its life, a track's place is extrapolated.
        rates = GUESS / (stops - starts)
        for frame, row in enumerate(uncertainty):
            row += np.clip(rates * np.maximum(starts - frame, frame + 1 - stops), 0, GUESS)
    return replace(solved, points=lifted, uncertainty=uncertainty, outliers=outliers)


def _contemporaries(starts: Array, stops: Array) -> Iterator[tuple[slice, Array | slice]]:
    """Blocks of tracks that live at about the same time, each with the frames that it spans."""
    lives = np.maximum(stops - starts, 1)
    # Within a group, lives differ by a factor of 2 at most, and starts by half a life.
    octaves = np.ceil(np.log2(lives)).astype(int)
    groups = 64 * (2 * starts >> octaves) + octaves
    order = np.argsort(groups, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        alive = slice(starts[group].min(), stops[group].max())
        width = max(BLOCK_ENTRIES // int(lives[group].max()), 1)
        for first in range(0, len(group), width):
            part = slice(first, first + width)
            yield alive, part if len(group) == len(order) else group[part]


def _noise_and_ridge(solved: Solution) -> tuple[float, float]:
    noise = max(solved.noise, LEAST_NOISE)
    # A combination of L landmarks has weights of about 1/√L each.
    return noise, noise**2 * solved.points.shape[1] / 4


def _fit(
    solved: Solution,
    modes: Array,
    regress: Callable[[Array, Array, Array, float], Array],
    alive: slice,
    slants: Array,
    weights: Array,
    robust: bool,
) -> tuple[Array, Array, Array]:
    """For B points in n frames that are `alive`: their (n, 2, B) places across the view, their
    (k, B) weights on (F, 3, k) modes, and (n, B) outliers."""
    modes, (noise, ridge) = modes[alive], _noise_and_ridge(solved)
    flat = solved.distances[alive, None, None] * (slants - solved.centres[alive, :, None])
    seen, wrong = flat, np.zeros(weights.shape, bool)
    sightings = np.maximum(np.count_nonzero(weights, axis=0), 1)
    for round_ in range(4):
        mixing = regress(modes[:, :2], seen, weights * ~wrong, ridge)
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


def _regress_locally(across: Array, seen: Array, weights: Array, ridge: float) -> Array:
    frames, _, size = across.shape
    grams = (weights.T @ (transposed(across) @ across).reshape(frames, -1)).reshape(-1, size, size)
    pulls = (seen * weights[:, None]).reshape(2 * frames, -1).T @ across.reshape(-1, size)
    own = np.einsum("fb,fab,fab->b", weights, seen, seen)[:, None, None]
    return affine_weights(grams - pulls[:, None] - pulls[..., None] + own).T
