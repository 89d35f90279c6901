"""Cues to the mirror image beside perspective: cameras look down, and left is on the left."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.body_layouts import side_and_joint, symmetry_of
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import svd
from nrsfm.geometry.rotations import MIRROR
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.support import Earlier

# The most log odds that each cue gives.
LOOKING_DOWN, SIDES = 2.0, 6.0
FRONT = ("nose", "snout", "beak")


def mirror_odds(footage: Footage, earlier: Earlier, names: Sequence[str] | None) -> float:
    """The log odds of the earlier depths against their mirror image."""
    frames = footage.sample()
    points, rotations = earlier.points[frames], earlier.rotations[frames]
    sides = 0.0 if names is None else _sides(points, names)
    return LOOKING_DOWN * _looking_down(rotations) + SIDES * sides


def mirrored(estimate: Estimate) -> Estimate:
    """The same affine images from reversed depths: the world and the camera's frame reflected."""
    assert estimate.shapes is not None and estimate.rotations is not None
    flip = np.append(MIRROR, 1.0)
    return replace(
        estimate,
        shapes=estimate.shapes * MIRROR,
        rotations=estimate.rotations * MIRROR[:, None] * MIRROR,
        translations=None if estimate.translations is None else estimate.translations * MIRROR,
        projections=None if estimate.projections is None else estimate.projections * flip,
        points=None if estimate.points is None else estimate.points * flip,
    )


def _looking_down(rotations: Array) -> float:
    """From −1 to 1. A subject turns about the vertical, whose top leans towards the camera."""
    axes, steadiness, _ = svd(rotations.mean(axis=0))
    _, down, away = axes[:, 0]
    return float(np.tanh(4 * down * away) * np.tanh(10 * (steadiness[0] - steadiness[1])))


def _sides(points: Array, names: Sequence[str]) -> float:
    """From −1 to 1: whether front × left points to the top of the image. From above, it is 0."""
    pairs = symmetry_of(names)
    front = [p for p, name in enumerate(names) if side_and_joint(name)[1] in FRONT]
    if not len(pairs) or not front:
        return 0.0
    left = _unit((points[:, pairs[:, 0]] - points[:, pairs[:, 1]]).mean(axis=1))
    # From the nearest pair, such as the ears, so that an upright body's front is level too.
    middles = points[:, pairs].mean(axis=2)
    reaches = points[:, front[0], None] - middles
    order = np.argsort(np.linalg.norm(reaches, axis=2).mean(axis=0))
    ahead = _unit(reaches[:, order[:2]].mean(axis=1))
    return float(np.tanh(-3 * np.cross(ahead, left)[:, 1].mean()) ** 3)


def _unit(vectors: Array) -> Array:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-30)
