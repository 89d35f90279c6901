"""The error of the NRSfM Challenge, from second-hand descriptions of it."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.rotations import rotation_from_vector
from nrsfm.metrics.alignment import blocks, comparable, lengths, similarity

# The similarity has seven unknowns; more points than these do not move it.
_MOST_POINTS = 20_000
_REWEIGHTINGS = 30
# With fewer points than these, single points move the quartiles, and the objective is jagged.
_JAGGED_BELOW = 1000
_SEARCHES, _TRIALS = 40, 24


def challenge(estimate: Array, truth: Array) -> float:
    """The rms of point distances clamped at Q3 + 1.5 IQR, under the similarity that minimizes it.

    Shapes are (F, P, 3), NaN where there is no truth, and are not centred. Reflection is allowed.
    The figure is in the truth's units.
    """
    estimate, truth = np.broadcast_arrays(estimate, truth)
    known = comparable(estimate, truth)
    places = np.flatnonzero(known)
    if len(places) > _MOST_POINTS:
        places = np.random.default_rng(0).choice(places, _MOST_POINTS)
    some = np.unravel_index(places, known.shape)
    source, target = estimate[some], truth[some]
    linear, shift = _reweighted(source, target)
    if len(places) < _JAGGED_BELOW:
        return float(_clamped_rms(lengths(_searched(source @ linear + shift, target) - target)))
    distances = [
        lengths(ours @ linear + shift - theirs)[held]
        for ours, theirs, held in blocks(estimate, truth)
    ]
    return float(_clamped_rms(np.concatenate(distances)))


def _clamped_rms(distances: Array) -> Array:
    """Along the last axis."""
    # On a small scene, the search would spend most of its time in np.percentile's preliminaries.
    ordered = np.sort(distances, axis=-1)
    places = np.array([0.25, 0.75]) * (ordered.shape[-1] - 1)
    below, above = ordered[..., places.astype(int)], ordered[..., np.ceil(places).astype(int)]
    quartiles = below + places % 1 * (above - below)
    lower, upper = quartiles[..., :1], quartiles[..., 1:]
    return np.sqrt(np.mean(np.minimum(distances, upper + 1.5 * (upper - lower)) ** 2, axis=-1))


def _reweighted(source: Array, target: Array) -> tuple[Array, Array]:
    """Reweighted Procrustes, which keeps its best iterate.

    Wild points can pull plain least squares so far that none of them is clamped, so it starts
    both from there and from the points nearest the middle.
    """
    everyone = np.ones(len(source))
    spread = lengths(source - np.median(source, axis=0))
    best, least = similarity(source, target, everyone), np.inf
    for weights in (everyone, 1.0 * (spread <= np.median(spread))):
        lowest, idle = np.inf, 0
        for _ in range(_REWEIGHTINGS):
            linear, shift = similarity(source, target, weights)
            distances = lengths(source @ linear + shift - target)
            error = float(_clamped_rms(distances))
            if error < least:
                best, least = (linear, shift), error
            idle = 0 if error < lowest * (1 - 1e-4) else idle + 1
            lowest = min(lowest, error)
            if idle == 2:
                break
            weights = _gradient_weights(distances)
    return best


def _searched(moved: Array, target: Array) -> Array:
    """`moved` (N, 3) after a seeded random search among ever smaller similarities."""
    rng = np.random.default_rng(0)
    centre, radius = target.mean(axis=0), np.sqrt(target.var(axis=0).sum())
    error = _clamped_rms(lengths(moved - target))
    for size in np.geomspace(0.15, 0.003, _SEARCHES) * min(error / radius, 1):
        steps = size * rng.normal(size=(_TRIALS, 7))
        steps[0] = 0
        linear = np.exp(steps[:, 0, None, None]) * rotation_from_vector(steps[:, 1:4])
        trials = (moved - centre) @ linear + (centre + radius * steps[:, None, 4:])
        moved = trials[_clamped_rms(lengths(trials - target)).argmin()]
    return moved


def _gradient_weights(distances: Array) -> Array:
    """Weights under which least squares has the clamped objective's gradient.

    A clamped point has no pull of its own. It pulls through the limit, 2.5 Q3 − 1.5 Q1, and so
    on the points that lie about those quartiles.
    """
    bands = np.percentile(distances, [15, 25, 35, 65, 75, 85])
    limit = 2.5 * bands[4] - 1.5 * bands[1]
    weights = (distances <= limit).astype(float)
    pull = (len(distances) - weights.sum()) * limit
    for (low, quartile, high), factor in ((bands[:3], -1.5), (bands[3:], 2.5)):
        near = (distances >= low) & (distances <= high)
        if near.any() and quartile > 0:
            weights[near] += factor * pull / quartile / near.sum()
    return np.maximum(weights, 0)
