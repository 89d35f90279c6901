"""Finding the detections that a tracker gave to the wrong side of the body.

A swap shows twice: the rays no longer meet the other cameras', and the tracks jump where it begins
and ends. The first says that a swap is there, and the second in which camera.
"""

from itertools import combinations

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.triangulation import epipolar_angles
from nrsfm.scene.rig.consensus import Rays

# What speaks against a swap of one pair, in units of log-likelihood: for each frame that it lasts,
# and for its beginning or its end.
PER_FRAME, PER_CHANGE = 1.0, 3.0
# A miss of more than this many typical ones is simply wrong, whatever its size.
GROSS = 4.0


def swapped_sides(rays: Rays, frames: int, symmetry: Array, gap: float) -> Array:
    """(C, F, P) booleans: the twins, among (S, 2) pairs, that have each other's detections.

    Args:
        rays: to F·P points.
        gap: the typical one between two rays, in pixels.
    """
    directions = rays.directions.reshape(len(rays.origins), frames, -1, 3)
    seen = rays.weights.reshape(directions.shape[:3]) > 0
    swapped = np.zeros(seen.shape, bool)
    if not len(symmetry):
        return swapped
    pairs, seen = directions[:, :, symmetry], seen[:, :, symmetry]
    flipped = np.zeros(seen.shape[:3], bool)
    # Trackers swap the whole body, or one limb.
    for together in (True, False):
        lasting, changing = _costs(rays, pairs, seen, gap)
        if together:
            lasting, changing = (
                lasting.sum(axis=2, keepdims=True),
                changing.sum(axis=2, keepdims=True),
            )
        flips = np.broadcast_to(_best_runs(lasting, changing), flipped.shape)
        pairs[flips], seen[flips] = pairs[flips][:, ::-1], seen[flips][:, ::-1]
        flipped ^= flips
    swapped[:, :, symmetry] = flipped[..., None]
    return swapped


def _costs(rays: Rays, pairs: Array, seen: Array, gap: float) -> tuple[Array, Array]:
    """What it costs to swap each of the (C, F, S) pairs of rays, and to begin or end a swap after
    each frame but the last."""

    def worsening(sizes: Array, swapped: Array, both: Array, both_swapped: Array) -> Array:
        # What cannot be compared counts as an ordinary miss.
        own, other = (
            np.log1p(np.where(b, np.minimum(s, GROSS), 1.0) ** 2)
            for s, b in ((sizes, both), (swapped, both_swapped))
        )
        return (other - own).sum(axis=-1)

    lasting = PER_FRAME * seen.max(axis=3).astype(float)
    for a, b in combinations(range(len(pairs)), 2):
        scale = rays.focals[[a, b]].mean() / (2 * gap)
        # It is the same whichever of the two cameras is swapped.
        sides = np.stack([pairs[b], pairs[b, :, :, ::-1]])
        misses = scale * epipolar_angles(rays.origins[[a, b]], pairs[a], sides)
        lasting[[a, b]] += worsening(
            misses[0], misses[1], seen[a] & seen[b], seen[a] & seen[b, ..., ::-1]
        )
    # A point that is hidden stays where it was last seen.
    last = np.maximum.accumulate(np.where(seen, np.arange(seen.shape[1])[:, None, None], 0), axis=1)
    before, known = (
        np.take_along_axis(pairs, last[..., None], axis=1)[:, :-1],
        np.maximum.accumulate(seen, axis=1)[:, :-1],
    )
    steps = [
        np.linalg.norm(pairs[:, 1:] - own, axis=4) * rays.focals[:, None, None, None]
        for own in (before, before[:, :, :, ::-1])
    ]
    both = seen[:, 1:] & known
    scale = 2 * (gap + (np.median(steps[0][both]) if both.any() else 0.0))
    return lasting, PER_CHANGE + worsening(
        steps[0] / scale, steps[1] / scale, both, seen[:, 1:] & known[..., ::-1]
    )


def _best_runs(lasting: Array, changing: Array) -> Array:
    """(C, F, S) booleans: the runs of frames whose swap lowers the cost most, by Viterbi's method.

    Where several cameras could mend the same frames, the one that saves most does.
    """
    frames = lasting.shape[1]
    # The best cost that ends swapped, less the best that does not.
    leads = np.empty(lasting.shape)
    leads[:, 0] = lasting[:, 0] + PER_CHANGE
    for frame in range(1, frames):
        lead, change = leads[:, frame - 1], changing[:, frame - 1]
        leads[:, frame] = (
            lasting[:, frame] + np.minimum(lead, change) - np.minimum(lead + change, 0)
        )
    flips = np.empty(lasting.shape, bool)
    flips[:, -1] = leads[:, -1] + PER_CHANGE < 0
    for frame in reversed(range(frames - 1)):
        flips[:, frame] = (
            leads[:, frame] < np.where(flips[:, frame + 1], 1, -1) * changing[:, frame]
        )
    if not flips.any():
        return flips
    edges = np.pad(changing, ((0, 0), (1, 1), (0, 0)), constant_values=PER_CHANGE)
    starts, ends = (
        flips & ~np.pad(flips, ((0, 0), (1, 0), (0, 0)))[:, :-1],
        flips & ~np.pad(flips, ((0, 0), (0, 1), (0, 0)))[:, 1:],
    )
    runs = (
        np.cumsum(starts.swapaxes(1, 2)).reshape(flips.swapaxes(1, 2).shape).swapaxes(1, 2) * flips
    )
    savings = -np.bincount(
        runs.ravel(), (flips * lasting + starts * edges[:, :-1] + ends * edges[:, 1:]).ravel()
    )
    beaten = np.bincount(runs.ravel(), (savings[runs] < savings[runs].max(axis=0)).ravel())
    return flips & (2 * beaten < np.bincount(runs.ravel()))[runs]
