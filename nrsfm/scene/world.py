"""Which way is up, and where the floor is, as far as a subject's path and the cameras show it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.geometry.rotations import rotation_from_rows
from nrsfm.optim.robust import deviation, reweights

# In radians: how far a camera on a tripod is from level, and a person's usual stance from upright.
ROLL, LEAN = np.radians(4.0), np.radians(5.0)
# The lowest points of a clip count as this many independent contacts with the floor,
CONTACTS = 10.0
# which lie no more exactly in a plane than this, and in none if they stray further, in radii.
FLATTEST, ROUGHEST = 0.02, 0.15
# A vertical that is surer than this counts as shown.
SURE = np.radians(5.0)

_FEET = re.compile("ankle|heel|foot", re.IGNORECASE)
_SHOULDERS = re.compile("shoulder", re.IGNORECASE)
_ANIMAL = re.compile("tail|paw|hoof|snout|wing", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ground:
    """Attributes:
    up: (3,) unit vector.
    height: of the subjects' lowest points along it.
    grounds: what showed the vertical; empty if only the cameras' being level suggests it.
    is_floor: whether those points keep to one plane.
    """

    up: Array
    height: float
    grounds: tuple[str, ...]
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
    placed = np.isfinite(poses[..., 0]).sum(axis=1)
    full = np.flatnonzero(placed >= 0.8 * placed.max())
    poses = poses[full[spread_indices(len(full), 2000)]]
    poses = poses[:, np.isfinite(poses[..., 0]).any(axis=0)] if names is None else poses
    radius = (
        float(np.sqrt(np.nanmean((poses - np.nanmean(poses, axis=1, keepdims=True)) ** 2) * 3))
        or 1.0
    )
    stance = _stance(poses, names or ())
    points = poses[np.isfinite(poses[..., 0])]
    # Cameras mostly stand upright, and look down.
    hint = -rotations[:, 1:].sum(axis=(0, 1)) if stance is None else stance
    flattest = np.linalg.eigh(np.cov(points.T) + 1e-12 * np.eye(3))[1][:, 0]
    starts = [flattest, -rotations[:, 1].sum(axis=0)] if stance is None else [stance]
    fits = [_fitted(poses / radius, rotations, stance, start, hint) for start in starts]
    _, up, contacts = min(fits, key=lambda fit: fit[0])
    heights = contacts @ up
    flat = deviation(heights - np.median(heights)) < ROUGHEST
    extents = np.linalg.eigvalsh(_plane_precision(contacts, up))
    shown = flat and extents[1] > SURE**-2
    grounds = ("the floor",) * int(shown) + ("the subject's stance",) * (stance is not None)
    return Ground(up, radius * float(np.quantile(heights, 0.25)), grounds, bool(flat and grounds))


def _stance(poses: Array, names: Sequence[str]) -> Array | None:
    """(3,) the usual direction from a person's feet to the shoulders."""
    ends = (
        [poses[:, [bool(part.search(name)) for name in names]] for part in (_SHOULDERS, _FEET)]
        if names
        else []
    )
    if not ends or not all(end.size for end in ends) or any(map(_ANIMAL.search, names)):
        return None
    rises = ends[0].mean(axis=1) - ends[1].mean(axis=1)
    rises = rises[np.isfinite(rises[:, 0])]
    up = np.median(rises, axis=0) if len(rises) else np.zeros(3)
    return up / np.linalg.norm(up) if up.any() else None


def _fitted(
    poses: Array, rotations: Array, stance: Array | None, up: Array, hint: Array
) -> tuple[float, Array, Array]:
    """The cost, the vertical and the (M, 3) lowest points, from a start. Each kind of evidence is
    a quadratic form in the vertical, so reweighting makes each round an eigenproblem."""
    up = up / (np.linalg.norm(up) or 1.0)
    for slack in (8.0, 4.0, 2.0, 1.0, 1.0, 1.0):
        up = up * (np.sign(up @ hint) or 1.0)
        contacts = poses[np.arange(len(poses)), np.nanargmin(poses @ up, axis=1)]
        # A camera may lie on its side, so whichever of its axes is more nearly level counts.
        sides = np.abs(rotations[:, :2] @ up).argmin(axis=1)
        level = rotations[np.arange(len(rotations)), sides] / ROLL
        rolls = (level @ up) ** 2
        precision = (level.T * reweights("cauchy", rolls, slack)) @ level + _plane_precision(
            contacts, up
        )
        if stance is not None:
            precision += (np.eye(3) - np.outer(stance, stance)) / LEAN**2
        found = np.linalg.eigh(precision + 1e-6 * (np.eye(3) - np.outer(up, up)))[1][:, 0]
        up = found * (np.sign(found @ up) or 1.0)
    extents = np.linalg.eigvalsh(_plane_precision(contacts, up))
    return (
        float(np.log1p(rolls).sum() - CONTACTS / 4 * np.log1p(extents[1] / CONTACTS)),
        up,
        contacts,
    )


def _plane_precision(contacts: Array, up: Array) -> Array:
    """(3, 3): what (M, 3) points that mostly lie on the floor say of its normal."""
    away = contacts - np.median(contacts, axis=0)
    heights = away @ up - np.median(away @ up)
    roughness = max(deviation(heights), FLATTEST)
    weights = reweights("cauchy", heights**2, 2 * roughness)
    away -= np.average(away, axis=0, weights=weights)
    return CONTACTS * (away.T * weights) @ away / weights.sum() / roughness**2
