"""Undoing depth reversals between neighbouring frames.

An affine camera cannot tell a frame's depths from their opposites, and a flat or symmetric shape
may not either. Continuity can.
"""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.rotations import MIRROR
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.timeline import shot_numbers

# What a reversal must save at least, in rms radii, beyond the image's own change of speed.
LEAST_BENEFIT = 0.02


def unflip(clip: Clip, rotations: Array, continuity: Array) -> Array:
    """Mirror frames so that the depths move smoothly, and return which (F,) were mirrored.

    Between two cuts, the sign that most frames had is kept. A mirrored frame's (3, 3, F) rotation
    is also reflected through the plane in which the shape is flattest, and so stays a rotation.
    """
    reversals = _reversals(clip, continuity)
    signs = np.cumprod(np.append(1.0, np.where(reversals, -1.0, 1.0)))
    shots = shot_numbers(continuity)
    flipped = signs * np.where(np.bincount(shots, signs) < 0, -1, 1)[shots] < 0
    if flipped.any():
        mean = np.einsum("abf,apf->bp", rotations, clip.posterior.points)
        normal = np.linalg.eigh(mean @ mean.T)[1][:, 0]
        reflection = np.eye(3) - 2 * np.outer(normal, normal)
        turned = np.einsum("a,abf,bc->acf", MIRROR, rotations[..., flipped], reflection)
        rotations[..., flipped] = turned
        clip.depths = np.where(flipped, -clip.depths, clip.depths)
    return flipped


def _reversals(clip: Clip, continuity: Array) -> Array:
    """(F − 1,) booleans, by dynamic programming on the depths' speed and acceleration.

    Speed alone would make a flat shape bounce off the image plane instead of turning through it.
    """

    def size(moves: Array) -> Array:
        return np.sqrt((moves**2).sum(axis=-2) / moves.shape[-2])

    depths, signs = clip.depths, np.array([1.0, -1.0])[:, None, None]
    steps = signs * depths[:, 1:] - depths[:, :-1]
    backs = depths[:, 1:] - signs * depths[:, :-1]
    both = continuity[1:] * continuity[:-1]
    bends = size(steps[None, ..., 1:] - backs[:, None, :, :-1]) * both
    image_bends = size(np.diff(clip.distances * clip.image, 2, axis=2)).sum(axis=0) * both
    costs = 0.3 * size(steps) * continuity
    costs[1] += LEAST_BENEFIT + np.convolve(image_bends, [1, 1]) if len(both) else LEAST_BENEFIT
    totals, choices = costs[:, 0], []
    for bend, cost in zip(bends.transpose(2, 0, 1), costs.T[1:], strict=True):
        options = totals[:, None] + bend
        choices.append(options.argmin(axis=0))
        totals = options.min(axis=0) + cost
    path = [totals.argmin()]
    for choice in reversed(choices):
        path.append(choice[path[-1]])
    return np.array(path[::-1], bool)
