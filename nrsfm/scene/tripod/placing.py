"""From points in the camera's frame to an estimate, in one of three worlds."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.estimate import Estimate
from nrsfm.geometry.projection import homogeneous
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.world import Ground

# The floor is at this quantile of the frames' lowest points.
FLOOR = 0.3
# A tracker's errors last, so they are this many times the noise that shows from frame to frame.
LASTING = 2.0
# In radii. More than this is from frames that do not show the subject at all.
MOST_NOISE = 0.04


@dataclass(frozen=True, eq=False)
class Found:
    """Attributes:
    image: (F, P, 2) on the plane z = 1.
    ranges: (F, P) the logarithms of the distances, whose mean is about 1.
    deviations: (F, P) of each point within its frame, as a share of its distance.
    outliers: (F, P) booleans.
    """

    image: Array
    ranges: Array
    deviations: Array
    outliers: Array

    @classmethod
    def of(cls, footage: Footage, ranges: Array, variances: Array) -> "Found":
        """From a solution, with the variances of its ranges."""
        usual = np.log(np.exp(ranges.mean(axis=1))[footage.full].mean())
        across = LASTING**2 * (
            min(footage.noise, MOST_NOISE) ** 2 + footage.variances * ~footage.visible
        )
        deviations = np.sqrt(variances + footage.size**2 * across)
        return cls(footage.image, ranges - usual, deviations, footage.outliers)

    @property
    def points(self) -> Array:
        rays = homogeneous(self.image)
        return rays * (np.exp(self.ranges) / np.linalg.norm(rays, axis=2))[..., None]

    @property
    def distances(self) -> Array:
        """(F,)."""
        return np.exp(self.ranges.mean(axis=1))


def on_the_floor(found: Found, intrinsics: Array, ground: Ground, full: Array) -> Estimate:
    """The path through a world with z up, whose origin is on the floor below the path's middle.
    Both are read from the frames with these (F,) booleans."""
    points, frames = found.points, len(found.image)
    height = float(np.quantile((points[full] @ ground.up).min(axis=1), FLOOR))
    axes, origin = replace(ground, height=height).world(points[full], np.eye(3))
    return Estimate(
        shapes=(points - origin) @ axes.T,
        rotations=np.tile(axes.T, (frames, 1, 1)),
        translations=np.tile(origin, (frames, 1)),
        scales=np.ones(frames),
        intrinsics=intrinsics,
        uncertainty=found.deviations * found.distances[:, None],
        outliers=found.outliers,
        up=np.eye(3)[2],
    )


def through_pinhole(found: Found, intrinsics: Array, rotations: Array) -> Estimate:
    """Centred shapes in the world of the (F, 3, 3) rotations."""
    points = found.points
    centres = points.mean(axis=1)
    return Estimate(
        shapes=(points - centres[:, None]) @ rotations,
        rotations=rotations,
        translations=centres,
        scales=np.ones(len(points)),
        intrinsics=intrinsics,
        uncertainty=found.deviations * found.distances[:, None],
        outliers=found.outliers,
    )


def in_pixels(found: Found, intrinsics: Array, rotations: Array) -> Estimate:
    """The same under a weak-perspective camera, which states no focal length. Here the ranges
    count from those of `Footage.facing`."""
    focal = intrinsics[0, 0]
    pixels = homogeneous(found.image) @ intrinsics[:2].T
    points = np.dstack([pixels, focal * np.exp(found.ranges) / found.distances[:, None]])
    centres, scales = points.mean(axis=1), 1 / found.distances / np.mean(1 / found.distances)
    return Estimate(
        shapes=(points - centres[:, None]) @ rotations / scales[:, None, None],
        rotations=rotations,
        translations=centres * [1, 1, 0],
        scales=scales,
        uncertainty=focal * found.deviations / scales[:, None],
        outliers=found.outliers,
    )
