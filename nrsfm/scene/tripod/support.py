"""How far the tracks bear out the depths of an earlier stage.

Real depth explains why neighbouring points draw together and apart in the image. So the measure is
the *strain*: how much their 3D distances change, as a share of how much the 2D ones do. It is
about 0.2 where a camera circles the subject, and 0.5 or more where depths are no better than none.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.geometry.projection import to_camera_frame
from nrsfm.lowrank.cameras.upgrade import looking_along
from nrsfm.scene.deforming.landmarks import choose_landmarks
from nrsfm.scene.factors import neighbours
from nrsfm.scene.timeline import in_time_order

FRAMES, CANDIDATES, POINTS, PARTNERS = 150, 300, 45, 4
# Points within this many radii count as one. A tracker draws a face or a hand as a rigid template,
# which any depths explain, and its many pairs would outvote the limbs.
CLUSTER = 0.2
# The error of the depths, as a share of a flat subject's, is about this times the share squared,
# and no less than the second.
ERROR_GROWTH, LEAST_ERROR = 3.6, 0.15
# Depths stand if they leave less than this share of the image's strain; or if the view circles the
# subject this evenly and by this many radians; or if it turns by this many times the deformation.
# A collection needs a third of that turn, and at most the last one.
EXPLAINED = 0.25
# Up to this share they stand too, unless there is a pose prior. More would pass swinging limbs.
NEARLY_EXPLAINED = 0.28
EVEN, CIRCLED = 0.73, 1.2
NEARLY_RIGID, ALL_SIDES = 9.0, 0.5
# A step of this many times the usual one, and of this many radians, is no part of an even turn.
SUDDEN, LEAST_JUMP = 4.0, 0.15
# Under less of a turn, a deep subject that turns less looks the same, unless there is no noise.
LEAST_TURN = 0.15
# The most rms depth that is believed, in radii of the image.
DEEPEST = 0.8


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier stage's result on some frames and points, from a camera that faces the subject.

    Attributes:
        points: (F, P, 3), centred.
        rotations: (F, 3, 3) to that camera's frame from the world's.
    """

    points: Array
    rotations: Array

    @classmethod
    def of(cls, estimate: Estimate, frames: Array, points: Array) -> "Earlier | None":
        """None unless it has all of them in 3D."""
        shapes, rotations = estimate.shapes, estimate.rotations
        scales, shifts = estimate.scales, estimate.translations
        if shapes is None or rotations is None or scales is None or shifts is None:
            return None
        shapes, rotations = shapes[np.ix_(frames % len(shapes), points)], rotations[frames]
        seen = to_camera_frame(shapes, rotations, scales[frames], shifts[frames])
        if not np.isfinite(seen).all():
            return None
        centres = seen.mean(axis=1)
        seen = (seen - centres[:, None]) / scales[frames, None, None]
        if estimate.intrinsics is None:
            return cls(seen, rotations)
        facing = looking_along(centres)
        return cls(seen @ facing, facing.mT @ rotations)

    @property
    def depths(self) -> Array:
        """(F, P) in each frame's rms radii of the image."""
        squares = (self.points[..., :2] ** 2).sum(axis=2).mean(axis=1, keepdims=True)
        return self.points[..., 2] / np.sqrt(squares + 1e-3 * squares.mean())


@dataclass(frozen=True)
class Support:
    """Attributes:
    strain: the share of the near pairs' change of length in the image that remains in 3D.
    turn: the spread of the viewing direction around the subject; 0.7 for a full circle.
    deformation: the points' rms distance from the mean shape, in rms radii of the image.
    sweep: in radians, if the view keeps turning one way, as a camera's does; and else 0.
    ordered: whether the frames are in time order. Lengths need not hold in a collection.
    """

    strain: float
    turn: float
    deformation: float
    sweep: float
    ordered: bool

    @classmethod
    def of(cls, estimate: Estimate, data: Tracks) -> "Support | None":
        """From a sample of the frames and points, so that it costs next to nothing."""
        if estimate.shapes is None:
            return None
        # A track that was set aside as faulty has no place in 3D.
        visible = data.visible & np.isfinite(estimate.shapes[..., 0])
        counts = visible.sum(axis=1)
        frames = np.flatnonzero(counts >= max(0.7 * np.quantile(counts, 0.9), 3))
        frames = frames[spread_indices(len(frames), FRAMES)]
        points = np.flatnonzero(visible[frames].any(axis=0))
        points = points[spread_indices(len(points), CANDIDATES)]
        if len(frames) < 3 or (earlier := Earlier.of(estimate, frames, points)) is None:
            return None
        seen = earlier.points / np.sqrt(2 * np.mean(earlier.points[..., :2] ** 2))
        shown = visible[np.ix_(frames, points)]
        if len(points) > POINTS:
            # Between the neighbours of dense tracks there is little but noise.
            some = choose_landmarks(seen[..., :2], shown.astype(float), POINTS)
            seen, shown, points = seen[:, some], shown[:, some], points[some]
        some = _distinct(reach := neighbours.image_reach(seen.T))
        ends = some[neighbours.nearest_pairs(reach[np.ix_(some, some)], PARTNERS)]
        # Any length is steady once it is stretched far enough in depth.
        stretch = max(float(np.sqrt(np.mean(seen[..., 2] ** 2))) / DEEPEST, 1.0)
        sights, start = earlier.rotations[:, 2], np.s_[frames[0] : frames[0] + 1000, points]
        assert estimate.rotations is not None
        return cls(
            stretch * _strain(seen, ends, shown) / _strain(seen[..., :2], ends, shown),
            float(np.sqrt(abs(np.linalg.eigvalsh(sights.T @ sights / len(sights))[1]))),
            float(np.sqrt((seen @ earlier.rotations).var(axis=0).sum(axis=1).mean())),
            # The sample of a long clip is too sparse to follow a fast turn.
            max(_sweep(sights), _sweep(estimate.rotations[start[0]][::4, 2])),
            in_time_order(np.nan_to_num(data.tracks[start]), visible[start]),
        )

    @property
    def stands(self) -> bool:
        nearly = self.strain < NEARLY_EXPLAINED and self.turn > LEAST_TURN
        return self.beats_poses or nearly or self.sweep > CIRCLED

    @property
    def beats_poses(self) -> bool:
        """Whether not even a pose prior would improve the depths."""
        enough = NEARLY_RIGID * self.deformation
        enough = enough if self.ordered else min(enough / 3, ALL_SIDES)
        shown = self.strain < EXPLAINED or self.sweep > 2 * CIRCLED or self.turn > enough
        return shown and (self.turn > LEAST_TURN or self.strain < EXPLAINED / 3)

    @property
    def odds(self) -> float:
        """Of these depths: they double with every tenth of the strain explained beyond half."""
        return float(2 ** (5 - 10 * min(self.strain, 2.0)))

    @property
    def most_share(self) -> float:
        """The most that is believed of them, from 0 to 1. A swing of the limbs can pass for a
        short turn, and then explains some strain too; a nearly rigid subject has no such swing."""
        by_turn = np.interp(self.turn, [0.22, 0.5], [0, 1])
        by_strain = np.interp(self.strain, [EXPLAINED, 0.4], [1, 0])
        return float(max(by_turn, by_strain, np.interp(self.deformation, [0.06, 0.11], [1, 0])))

    @property
    def error(self) -> float:
        """Of the depths, roughly, as a share of that of a flat subject."""
        if self.stands:
            return max(ERROR_GROWTH * self.strain**2 / 2, LEAST_ERROR)
        return max(ERROR_GROWTH * self.strain**2, min(LEAST_TURN / (self.turn + 1e-9), 1.0) ** 2)


def _distinct(reach: Array) -> Array:
    """The points that are left once each cluster is one point, by their (P, P) distances."""
    kept: list[int] = []
    for point in np.argsort(-reach.sum(axis=1)).tolist():
        if (reach[point, kept] > CLUSTER).all():
            kept.append(point)
    return np.sort(kept) if len(kept) > 2 * PARTNERS else np.arange(len(reach))


def _sweep(sights: Array) -> float:
    """From (F, 3) viewing directions in the subject's frame."""
    steps = np.nan_to_num(np.cross(sights[:-1], sights[1:]))
    if not (sizes := np.linalg.norm(steps, axis=1)).any():
        return 0.0
    # Sudden half turns are a tracker's, which has taken a back for a front.
    gradual = sizes <= max(SUDDEN * np.median(sizes), LEAST_JUMP)
    net = float(np.linalg.norm(steps[gradual].sum(axis=0)))
    return net if net > EVEN * sizes.sum() else 0.0


def _strain(points: Array, ends: Array, visible: Array) -> float:
    lengths = np.linalg.norm(points[:, ends[:, 0]] - points[:, ends[:, 1]], axis=2)
    weights = visible[:, ends].all(axis=2) + 1e-6
    changes = np.average(np.abs(lengths - np.median(lengths, axis=0)), axis=0, weights=weights)
    return float(np.exp(np.log(changes + 1e-4).mean()))
