"""Choosing the world frame.

Tracks cannot tell a turn of the subject from a turn of the camera. The frame is therefore tied to
a part of the subject, such as its planted feet or its torso: the one that keeps the most points
still, and in which the camera turns most evenly.
"""

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.linalg import transposed
from nrsfm.geometry.rotations import nearest_rotation
from nrsfm.scene.timeline import shot_numbers

RUNS, RUN_LENGTH, LONGEST_STRIDE = 6, 16, 4
SEEDS = 8
# Movement below this share of the rms radius counts as standing still.
STILL = 0.02
# The worth of still points beside that of an even camera, both as logarithms.
STILLNESS = 0.7


def steadiest_frame(points: Array, rotations: Array, links: Array | None) -> Array:
    """(F, 3, 3) rotations from the world to the camera frame; the first is the identity.

    Args:
        points: (F, P, 3) in the camera frame, of rms radius about 1.
        rotations: (F, 3, 3) that roughly align them.
        links: (F − 1,) 1 where a frame continues into the next; None if unordered.
    """
    sample, steps = _sampled(len(points), links)
    some, start = points[sample], rotations[sample]
    candidates = [_anchored(some, start, np.ones(points.shape[1]), power=0.5)]
    if steps.sum() > 2:
        candidates += [_anchored(some, start, seed, power=1.0) for seed in _rigid_parts(some)]

    def cost(candidate: tuple[Array, Array, Array]) -> float:
        found, _, variances = candidate
        turns = (found[1:] @ transposed(found[:-1]))[steps]
        unevenness = np.sqrt(turns.var(axis=0).sum()) if len(turns) else 0.0
        return np.log(unevenness + 1e-4) + STILLNESS * np.log(variances).mean()

    target = min(candidates, key=cost)[1]
    aligned = nearest_rotation(transposed(points) @ target + 1e-9 * rotations)
    return aligned @ aligned[0].T


def _anchored(
    points: Array, rotations: Array, weights: Array, power: float
) -> tuple[Array, Array, Array]:
    """Procrustes alignment, reweighted towards the points that move least.

    Returns the rotations, the (P, 3) weighted mean shape that they align with, and each point's
    variance.
    """
    for _ in range(6):
        weights = weights / weights.sum()
        centred = points - (weights @ points)[:, None]
        target = weights[:, None] * (centred @ rotations).mean(axis=0)
        rotations = nearest_rotation(transposed(centred) @ target + 1e-9 * rotations)
        variances = (centred @ rotations).var(axis=0).sum(axis=1) + STILL**2
        weights = variances**-power
    return rotations, target, variances


def _rigid_parts(points: Array) -> Array:
    """(N, P) weights, each on the points that keep their distance from one of a few seeds."""
    looseness = np.linalg.norm(points[::3, :, None] - points[::3, None], axis=3).std(axis=0)
    weights = (looseness**2 + STILL**2) ** -1.5
    # The seed with the most company, then always the one that moves most against those so far.
    seeds = [int(weights.sum(axis=1).argmax())]
    for _ in range(SEEDS - 1):
        seeds.append(int((looseness[seeds].min(axis=0) * weights.sum(axis=1) ** 0.5).argmax()))
    return weights[seeds]


def _sampled(frames: int, links: Array | None) -> tuple[Array, Array]:
    """Frames in a few runs, and which of them follow on from the one before."""
    if links is None:
        sample = spread_indices(frames, RUNS * RUN_LENGTH)
        return sample, np.zeros(len(sample) - 1, bool)
    stride = min(frames // (RUNS * RUN_LENGTH) + 1, LONGEST_STRIDE)
    sample = np.arange(0, frames, stride)
    if len(sample) > RUNS * RUN_LENGTH:
        starts = spread_indices(len(sample) - RUN_LENGTH + 1, RUNS)
        sample = sample[(starts[:, None] + np.arange(RUN_LENGTH)).ravel()]
    shots = shot_numbers(links)[sample]
    return sample, (np.diff(sample) == stride) & (np.diff(shots) == 0)
