"""Undoing depth reversals between neighbouring frames."""

import numpy as np

from nrsfm.arrays import Array
from nrsfm.solvers.depth_em.clip import Clip
from nrsfm.solvers.depth_em.solution import MIRROR


def unflip(clip: Clip, rotations: Array, links: Array) -> None:
    """Mirror the frames whose depths jump to their opposite while the image barely changes.

    Between two cuts, the sign that most frames had is kept. A mirrored frame's (3, 3, F) rotation
    is reflected through the plane in which the shape is flattest, and so stays a rotation.
    """
    depths = clip.depths
    same = np.linalg.norm(depths[:, 1:] - depths[:, :-1], axis=0)
    opposite = np.linalg.norm(depths[:, 1:] + depths[:, :-1], axis=0)
    moved = np.linalg.norm(np.diff(clip.gains * clip.image, axis=2), axis=(0, 1))
    # A flat shape that turns through the image plane reverses its depths too, but they are small.
    jumps = (links > 0) & (opposite < 0.7 * same) & (same > 4 * moved + 0.05 * len(depths) ** 0.5)
    if not jumps.any():
        return
    signs = np.cumprod(np.append(1.0, np.where(jumps, -1.0, 1.0)))
    shots = np.cumsum(np.append(0, links == 0))
    flipped = signs * np.where(np.bincount(shots, signs) < 0, -1, 1)[shots] < 0
    mean = np.einsum("abf,apf->bp", rotations, clip.posterior.points)
    normal = np.linalg.eigh(mean @ mean.T)[1][:, 0]
    reflection = np.eye(3) - 2 * np.outer(normal, normal)
    clip.depths = np.where(flipped, -depths, depths)
    rotations[..., flipped] = np.einsum(
        "a,abf,bc->acf", MIRROR, rotations[..., flipped], reflection
    )
