"""The error of the NRSfM Challenge (Jensen et al., IJCV 2021), from second-hand descriptions."""

import numpy as np

from nrsfm.arrays import Array
from nrsfm.metrics.alignment import comparable, lengths, similarity

# The similarity has seven unknowns; more points than these do not move it.
_MOST_POINTS = 20_000
_ITERATIONS = 40


def challenge(estimate: Array, truth: Array) -> float:
    """The rms of point distances clamped at Q3 + 1.5 IQR, under the similarity that minimizes it.

    Shapes are (F, P, 3), NaN where there is no truth, and are not centred. Reflection is allowed.
    The figure is in the truth's units.
    """
    estimate, truth = np.broadcast_arrays(estimate, truth)
    known = comparable(estimate, truth)
    source, target = estimate[known], truth[known]
    some = np.random.default_rng(0).integers(len(source), size=_MOST_POINTS)
    fitted = some if len(source) > _MOST_POINTS else slice(None)
    linear, shift = _clamped_similarity(source[fitted], target[fitted])
    return clamped_rms(lengths(source @ linear + shift - target))


def clamped_rms(distances: Array) -> float:
    lower, upper = np.percentile(distances, [25, 75])
    return float(np.sqrt(np.mean(np.minimum(distances, upper + 1.5 * (upper - lower)) ** 2)))


def _clamped_similarity(source: Array, target: Array) -> tuple[Array, Array]:
    """Reweighted Procrustes. The objective has kinks, so the best iterate is kept."""
    weights = np.ones(len(source))
    best, least, idle = similarity(source, target, weights), np.inf, 0
    for _ in range(_ITERATIONS):
        linear, shift = similarity(source, target, weights)
        distances = lengths(source @ linear + shift - target)
        error = clamped_rms(distances)
        idle = 0 if error < least * (1 - 1e-5) else idle + 1
        if error < least:
            best, least = (linear, shift), error
        if idle == 4 or error == 0:
            break
        weights = _gradient_weights(distances)
    return best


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
