"""How far the tracks bear out the depths of an earlier stage.

Real depth explains why neighbouring points draw together and apart in the image. So the measure is
the strain of the 3D distances as a share of that of the 2D ones. It is about 0.2 where a camera
circles the subject, and 0.5 or more where the depths are no better than none.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.geometry.projection import project, to_camera_frame
from nrsfm.lowrank.cameras.upgrade import looking_along
from nrsfm.scene.deforming.landmarks import choose_landmarks
from nrsfm.scene.factors import neighbours

FRAMES, CANDIDATES, POINTS, PARTNERS = 150, 300, 45, 4
# The error of the depths, as a share of a flat subject's, is about this times the share squared.
ERROR_GROWTH = 3.6
# Depths stand if they leave less than this share of the image's strain,
EXPLAINED = 0.25
# or if the view goes all round the subject, or turns by this many times the deformation.
CIRCLED, NEARLY_RIGID = 0.64, 9.0
# The most rms depth that is believed, in radii of the image.
DEEPEST = 0.8
SHORT_TURNS = (0.22, 0.5)
# Noise, in radii, that no tracker's tracks are below.
CLEAN = 2e-3


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier stage's result on some frames and points, from a camera that faces the subject.

    Attributes:
        points: (F, P, 3), centred.
        rotations: (F, 3, 3) to that camera's frame from the world's.
        image: (F, P, 2) in the input's units.
    """

    points: Array
    rotations: Array
    image: Array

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
        centres, image = seen.mean(axis=1), project(seen, estimate.intrinsics)
        seen = (seen - centres[:, None]) / scales[frames, None, None]
        if estimate.intrinsics is None:
            return cls(seen, rotations, image)
        facing = looking_along(centres)
        return cls(seen @ facing, facing.mT @ rotations, image)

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
    drifting: whether the tracks are noisy, and lengths change by more than that noise explains,
        as they do under a real tracker's lasting errors.
    """

    strain: float
    turn: float
    deformation: float
    drifting: bool

    @classmethod
    def of(cls, estimate: Estimate, data: Tracks) -> "Support | None":
        """From a sample of the frames and points, so that it costs next to nothing."""
        visible = data.visible
        counts = visible.sum(axis=1)
        frames = np.flatnonzero(counts >= max(0.7 * np.quantile(counts, 0.9), 3))
        frames = frames[spread_indices(len(frames), FRAMES)]
        points = np.flatnonzero(visible[frames].any(axis=0))
        points = points[spread_indices(len(points), CANDIDATES)]
        if len(frames) < 3 or (earlier := Earlier.of(estimate, frames, points)) is None:
            return None
        part = np.ix_(frames, points)
        misses = np.linalg.norm(earlier.image - data.tracks[part], axis=2)[visible[part]]
        noise = np.median(misses) / np.sqrt(earlier.image.var(axis=1).sum(axis=1).mean())
        seen = earlier.points / np.sqrt(2 * np.mean(earlier.points[..., :2] ** 2))
        if seen.shape[1] > POINTS:
            # Between the neighbours of dense tracks there is little but noise.
            seen = seen[:, choose_landmarks(seen[..., :2], np.ones(seen.shape[:2]), POINTS)]
        ends = neighbours.nearest_pairs(neighbours.image_reach(seen.T), PARTNERS)
        sights, strain = earlier.rotations[:, 2], _strain(seen, ends)
        # Any length is steady once it is stretched far enough in depth.
        stretch = max(np.sqrt(np.mean(seen[..., 2] ** 2)) / DEEPEST, 1.0)
        return cls(
            float(stretch) * strain / _strain(seen[..., :2], ends),
            float(np.sqrt(abs(np.linalg.eigvalsh(sights.T @ sights / len(sights))[1]))),
            float(np.sqrt((seen @ earlier.rotations).var(axis=0).sum(axis=1).mean())),
            bool(CLEAN < noise < strain),
        )

    @property
    def turns_enough(self) -> bool:
        return self.turn > min(CIRCLED, NEARLY_RIGID * self.deformation)

    @property
    def stands(self) -> bool:
        return self.strain < EXPLAINED or (self.turns_enough and not self.drifting)

    @property
    def odds(self) -> float:
        """Of these depths: they double with every tenth of the strain explained beyond half."""
        return float(2 ** (5 - 10 * min(self.strain, 2.0)))

    @property
    def credence(self) -> float:
        """The most that is believed of them, from 0 to 1. A swing of the limbs can pass for a
        short turn, and then explains some strain too."""
        by_strain = np.interp(self.strain, [EXPLAINED, 0.4], [1, 0])
        return float(max(np.interp(self.turn, SHORT_TURNS, [0, 1]), by_strain))

    @property
    def error(self) -> float:
        """Of the depths, roughly, as a share of that of a flat subject."""
        return ERROR_GROWTH * self.strain**2 / (2 if self.stands else 1)


def _strain(points: Array, ends: Array) -> float:
    lengths = np.linalg.norm(points[:, ends[:, 0]] - points[:, ends[:, 1]], axis=2)
    changes = np.abs(lengths - np.median(lengths, axis=0)).mean(axis=0)
    return float(np.exp(np.log(changes + 1e-4).mean()))
