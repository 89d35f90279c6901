"""Keeping one mirror image throughout a clip.

An affine camera cannot tell a frame's depths from their opposites. Continuity can, except across a
cut, or where the subject passes quickly through the image plane. Likeness to the mean shape can,
except for a flat or symmetric subject. So both are weighed together.
"""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import transposed
from nrsfm.geometry.rotations import MIRROR, nearest_rotation
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.timeline import smoothest_signs

# What a reversal must save at least, in rms radii, beyond the image's own change of speed.
LEAST_BENEFIT = 0.02
# The weight of a frame's distance from the mean shape beside its depths' change of speed, each in
# units of its median. More lets fewer frames of the other handedness overrule a smooth join.
LIKENESS = 3.0


def unflip(clip: Clip, rotations: Array, continuity: Array) -> Array:
    """Mirror the frames that need it, with their (3, 3, F) rotations; returns which (F,) did."""
    points, frames = clip.posterior.shapes, len(clip.distances)
    image = np.pad(np.diff(clip.distances * clip.image, 2, axis=2), ((0, 0), (0, 0), (1, 1)))
    jolts = np.sqrt((image**2).mean(axis=1)).sum(axis=0)
    jolts[1:-1] *= continuity[1:] * continuity[:-1]
    reversals = (LEAST_BENEFIT + jolts[1:] + jolts[:-1]) * continuity

    def choose(*misfits: Array) -> tuple[Array, Array]:
        depths = np.stack([clip.depths] * len(misfits))
        return smoothest_signs(depths, continuity, reversals, np.stack(misfits, axis=1))

    def mirrored(flipped: Array) -> Array:
        return np.where(flipped[:, None, None], MIRROR, 1.0) * points

    mean = (points @ rotations.transpose(2, 0, 1)).mean(axis=0)
    misfits, bends = _misfits(points, mean), np.diff(clip.depths, 2).std(axis=0)
    weight = LIKENESS * (np.median(bends) + 1e-6) / (np.median(misfits[0]) + 1e-6)
    indifferent = 1e-9 * np.outer([0, 1], np.ones(frames))
    (flipped, smoothest), (cost, _) = choose(weight * misfits, indifferent)
    # The mean is no fair judge if it was learned from both mirror images, so the choice of
    # continuity alone gets a mean of its own.
    if (smoothest != flipped).any():
        shapes, rival = mirrored(smoothest), mean
        for _ in range(3):
            rival = (shapes @ nearest_rotation(transposed(shapes) @ rival)).mean(axis=0)
        (other,), (other_cost,) = choose(weight * _misfits(points, rival))
        if other_cost < cost:
            flipped, mean = other, rival
    if flipped.any():
        flipped &= ~_unsupported(flipped, continuity, _misfits(points, mean))
        turned = nearest_rotation(transposed(mirrored(flipped)[flipped]) @ mean)
        rotations[..., flipped] = turned.transpose(1, 2, 0)
        clip.depths = np.where(flipped, -clip.depths, clip.depths)
    return flipped


def _unsupported(flipped: Array, continuity: Array, misfits: Array) -> Array:
    """(F,) in a short run at the end of a shot, which one join alone would mirror against its
    likeness to the mean."""
    runs = np.cumsum(np.append(0, np.diff(flipped) | (continuity == 0)))
    ends = np.convolve(continuity, [1, 1]) < 2
    short = np.bincount(runs) < len(flipped) / 10
    unlike = np.bincount(runs, misfits[1] - misfits[0]) > 0
    return (short & unlike & (np.bincount(runs, ends) > 0))[runs]


def _misfits(points: Array, mean: Array) -> Array:
    """(2, F) rms distances of (F, P, 3) shapes from the mean, as they are and mirrored."""
    moments = transposed(points) @ mean
    values = np.sqrt(np.abs(np.linalg.eigvalsh(transposed(moments) @ moments)))
    handed = np.sign(np.linalg.det(moments)) * values[:, 0]
    squares = (points**2).sum(axis=(1, 2)) + (mean**2).sum() - 2 * values[:, 1:].sum(axis=1)
    return np.sqrt(np.abs(squares + np.outer([-2, 2], handed)) / len(mean))
