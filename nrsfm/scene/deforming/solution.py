"""What EM has found, in normalized units, and its conversion to an estimate."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import transposed
from nrsfm.geometry.rotations import MIRROR
from nrsfm.geometry.views import Views

# A focal length of more than this many image radii is as good as infinite.
LONGEST_FOCAL = 1000.0


@dataclass(eq=False)
class Solution:
    """Shapes in the camera frame, under the camera model of `Clip`.

    Attributes:
        points: (F, P, 3), less the translation (a·o, a/κ).
        rotations: (F, 3, 3) that align the points with their mean.
        gains: (F,) a.
        centres: (F, 2) o.
        perspective: κ.
        uncertainty: (F, P) standard deviations.
        outliers: (F, P) booleans.
        noise: standard deviation of an observed coordinate.
    """

    points: Array
    rotations: Array
    gains: Array
    centres: Array
    perspective: float
    uncertainty: Array
    outliers: Array
    noise: float

    def mirror(self) -> None:
        """Reverse every depth, which leaves the images as they are."""
        self.points *= MIRROR
        self.rotations = self.rotations * MIRROR[:, None] * MIRROR
        self.perspective = -self.perspective

    def estimate(self, views: Views) -> Estimate:
        """In the input's units. The solution's own arrays are used up."""
        rotations = self.rotations
        frames = len(self.gains)
        middle = self.points.mean(axis=1)
        self.points -= middle[:, None]
        intrinsics = views.intrinsics
        if intrinsics is None:
            scales = 1 / self.gains / np.mean(1 / self.gains)
            unit = views.unit * float(np.mean(1 / self.gains))
            across = views.unit * (self.centres + middle[:, :2] / self.gains[:, None])
            translations = np.column_stack([across, np.zeros(frames)])
        else:
            perspective = (
                max(self.perspective, 1 / LONGEST_FOCAL)
                if not views.focal_known
                else (self.perspective)
            )
            # The mean distance is 1.
            scales, unit = np.ones(frames), perspective / float(self.gains.mean())
            axis = np.column_stack([self.centres, np.full(frames, 1 / perspective)])
            translations = unit * (self.gains[:, None] * axis + middle)
            stretch = views.unit / perspective
            intrinsics = intrinsics * [stretch, stretch, 1.0]
        self.uncertainty *= unit
        return Estimate(
            shapes=transposed(unit * transposed(rotations) @ transposed(self.points)),
            rotations=rotations,
            translations=translations,
            scales=scales,
            intrinsics=intrinsics,
            uncertainty=self.uncertainty,
            outliers=self.outliers,
        )
