"""One subject's detections in all cameras, on the scene's frames."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.consensus import Rays
from nrsfm.scene.rig.recording import CONFIDENT

# A subject that no camera sees for more frames than this is absent, and is not guessed.
LONGEST_GAP = 15


@dataclass(frozen=True, eq=False)
class Sightings:
    """What C cameras saw of one subject in F frames.

    Attributes:
        xy: (C, F, P, 2).
        weights: (C, F, P) relative confidences, 0 where hidden.
        continuity: (F − 1,) 0 at a cut.
    """

    cameras: tuple[Camera, ...]
    xy: Array
    weights: Array
    continuity: Array
    skeleton: Skeleton

    def frames(self, which: Array) -> "Sightings":
        """These rising frames, with a cut wherever some are skipped."""
        continuity = self.continuity[which[:-1]] * (np.diff(which) == 1)
        return replace(
            self, xy=self.xy[:, which], weights=self.weights[:, which], continuity=continuity
        )

    def points(self, which: Array) -> "Sightings":
        skeleton = self.skeleton.among(which)
        return replace(
            self, xy=self.xy[:, :, which], weights=self.weights[:, :, which], skeleton=skeleton
        )

    def unswapped(self, swapped: Array) -> "Sightings":
        """With the twins exchanged at (C, F, P) booleans, which mark both of them."""
        if not swapped.any():
            return self
        twins, sides = np.arange(swapped.shape[2]), self.skeleton.symmetry
        twins[sides] = sides[:, ::-1]
        return replace(
            self,
            xy=np.where(swapped[..., None], self.xy[:, :, twins], self.xy),
            weights=np.where(swapped, self.weights[:, :, twins], self.weights),
        )

    def rays(self) -> Rays:
        """Those of the confident detections."""
        return Rays.of(
            self.cameras, self.xy, np.where(self.weights >= CONFIDENT, self.weights, 0.0)
        )

    def present(self) -> Array:
        """The frames that show the subject, and the short gaps between them."""
        counts = (self.weights.max(axis=0) >= CONFIDENT).sum(axis=1)
        present = counts >= min(3, max(counts.max(), 1))
        shown = np.flatnonzero(present)
        gaps = np.flatnonzero((np.diff(shown) > 1) & (np.diff(shown) <= LONGEST_GAP + 1))
        for first, last in zip(shown[gaps], shown[gaps + 1], strict=True):
            present[first:last] |= self.continuity[first:last].all()
        return np.flatnonzero(present)
