"""Which way is up, and where the floor is, as far as a subject's path and the cameras show it.

Each kind of evidence is a quadratic form in the vertical: feet keep to the floor, a body travels
level, left and right are equally high, a person stands upright, and a camera is rarely rolled. The
vertical is the least eigenvector of their sum.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.body_layouts import symmetry_of
from nrsfm.geometry.rotations import rotation_from_rows
from nrsfm.optim.robust import deviation, reweights

# In radians: how far from level a tripod is, and how far a body usually leans.
ROLL, LEAN = np.radians(4.0), np.radians(5.0)
# A clip's poses count as this many independent ones.
POSES = 10.0
# In radii: the least that the height of the feet, and that of a body's centre, is taken to vary.
FEET_STRAY, CENTRE_STRAY = 0.05, 0.1
# The lowest points are on no floor if their height varies more than this.
ROUGHEST = 0.15
# A vertical that the scene gives more surely than this counts as shown.
SURE = np.radians(8.0)
# A jump or a reach keeps to a plane too. So with no names to go by, the plane's normal must have
# this cosine with what the cameras suggest.
PLAUSIBLE = 0.6

_FEET = re.compile("ankle|heel|foot|toe|paw|hoof", re.IGNORECASE)
_SHOULDERS = re.compile("shoulder", re.IGNORECASE)
_ANIMAL = re.compile("tail|paw|hoof|snout|wing", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ground:
    """Attributes:
    up: (3,) unit vector.
    height: of the subjects' lowest points along it.
    shown: whether the scene shows the vertical; else it rests on the cameras' being level.
    is_floor: whether it does, and those points keep to one height.
    """

    up: Array
    height: float
    shown: bool
    is_floor: bool

    def world(self, shapes: Array, rotation: Array) -> tuple[Array, Array]:
        """Axes (3, 3) and an origin (3,), with z up and the origin on the floor under the middle
        of (..., 3) points. x runs to the right of a camera with this (3, 3) rotation."""
        right = rotation[0] if abs(rotation[0] @ self.up) < 0.9 else rotation[1]
        away = np.cross(self.up, right)
        axes = rotation_from_rows(np.stack([np.cross(away, self.up), away]))
        middle = np.nanmedian(shapes.reshape(-1, 3), axis=0)
        return axes, middle + (self.height - middle @ self.up) * self.up


def find_ground(poses: Array, rotations: Array, names: Sequence[str] | None = None) -> Ground:
    """From (M, P, 3) poses of subjects, with gaps, and the cameras' (C, 3, 3) rotations."""
    placed = np.isfinite(poses[..., 0])
    full = np.flatnonzero(placed.sum(axis=1) == placed.sum(axis=1).max())
    full = full[(placed[full] == placed[full[0]]).all(axis=1)]
    names = [name for name, held in zip(names or (), placed[full[0]], strict=False) if held]
    poses = poses[full[spread_indices(len(full), 2000)]][:, placed[full[0]]]
    radius = float(np.sqrt(poses.var(axis=1).sum(axis=1).mean())) or 1.0
    body = _Body(poses / radius, names)
    # Cameras mostly stand upright, and look down.
    hint = -rotations[:, 1:].sum(axis=(0, 1)) if body.stance is None else body.stance
    hint = _unit(hint)
    up, scene = _vertical(body.precision, rotations, hint)
    if not body.named and up @ hint < PLAUSIBLE:
        up, scene = _vertical(
            lambda up: np.zeros((3, 3)), rotations, _unit(-rotations[:, 1].sum(axis=0))
        )
    heights = (body.poses @ up).min(axis=1)
    shown = bool(np.linalg.eigvalsh(scene)[1] > SURE**-2)
    flat = deviation(heights - np.median(heights)) < ROUGHEST
    return Ground(up, radius * float(np.quantile(heights, 0.25)), shown, shown and flat)


def _vertical(
    precision: Callable[[Array], Array], rotations: Array, hint: Array
) -> tuple[Array, Array]:
    """The vertical by the scene's `precision` and the cameras, and that precision under it."""
    up, tripods = hint, np.zeros((3, 3))
    for slack in (16.0, 8.0, 4.0, 2.0, 1.0, 1.0):
        # The scene speaks first, since cameras may be mounted anyhow.
        up = _least_axis(precision(up) + tripods, up, hint)
        # One may lie on its side, so whichever of its axes is more nearly level counts.
        level = rotations[np.arange(len(rotations)), np.abs(rotations[:, :2] @ up).argmin(axis=1)]
        trust = reweights("cauchy", (level @ up / ROLL) ** 2, 2 * slack) ** 2
        tripods = (level.T * trust) @ level / ROLL**2
    return up, precision(up)


class _Body:
    """What (M, P, 3) poses of radius 1 say of the vertical."""

    def __init__(self, poses: Array, names: Sequence[str]) -> None:
        self.poses, self.stance = poses, None
        self.feet, shoulders = (
            poses[:, [i for i, name in enumerate(names) if part.search(name)]]
            for part in (_FEET, _SHOULDERS)
        )
        self._steady = np.zeros((3, 3))
        if self.feet.size and shoulders.size and not any(map(_ANIMAL.search, names)):
            self.stance = _unit(np.median(shoulders.mean(axis=1) - self.feet.mean(axis=1), axis=0))
            self._steady += (np.eye(3) - np.outer(self.stance, self.stance)) / LEAN**2
        if len(sides := symmetry_of(names)):
            across = _unit((poses[:, sides[:, 0]] - poses[:, sides[:, 1]]).sum(axis=1))
            self._steady += across.T @ across / len(across) / LEAN**2
        self.named = bool(len(sides) or self.feet.size)

    def precision(self, up: Array) -> Array:
        """(3, 3), with the lowest points and the outliers as they are under this vertical."""
        precision = self._steady + _level(self.poses.mean(axis=1), up, CENTRE_STRAY)
        if self.feet.size:
            lowest = self.feet[np.arange(len(self.feet)), (self.feet @ up).argmin(axis=1)]
            precision += _level(lowest, up, FEET_STRAY)
        return precision


def _level(points: Array, up: Array, least: float) -> Array:
    """(3, 3): what (M, 3) points that mostly keep to one height say."""
    heights = points @ up - np.median(points @ up)
    stray = max(deviation(heights), least)
    weights = reweights("cauchy", heights**2, 2 * stray)
    away = points - np.average(points, axis=0, weights=weights)
    return POSES * (away.T * weights) @ away / weights.sum() / stray**2


def _least_axis(precision: Array, last: Array, hint: Array) -> Array:
    """The least eigenvector, on the side of `hint`. What is left open stays as it `last` was."""
    found = np.linalg.eigh(precision + 4 * (np.eye(3) - np.outer(last, last)))[1][:, 0]
    return found * (np.sign(found @ hint) or 1.0)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
