"""Tracks in normalized units, as every camera problem sees them."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.skeleton import Skeleton
from nrsfm.geometry.projection import calibrated


@dataclass(frozen=True, eq=False)
class Views:
    """Each frame centred on its visible points, and all divided by one length.

    An image point is `unit * points[f, p] + offsets[f]`: in the input's units for an affine
    camera, and on the plane z = 1 for a pinhole.

    Attributes:
        source: the tracks that these are views of.
        points: (F, P, 2), 0 where hidden.
        weights: (F, P), 0 where hidden.
        offsets: (F, 2).
        unit: the rms distance of a visible point from its frame's centre.
        intrinsics: (3, 3) for a pinhole.
        scaled: whether an affine camera's scale varies from frame to frame.
        known_rotations: (F, 3, 3) if the cameras are known.
        skeleton: the bones, if any are given.
        focal_known: False if `intrinsics` holds only a stand-in for the focal length.
        takes: (F,) how many jumps in the frame numbers come before each frame.
    """

    source: Tracks
    points: Array
    weights: Array
    offsets: Array
    unit: float
    intrinsics: Array | None = None
    scaled: bool = False
    known_rotations: Array | None = None
    skeleton: Skeleton | None = None
    focal_known: bool = True
    takes: Array | None = None

    @classmethod
    def of(cls, data: Tracks, intrinsics: Array | None = None, scaled: bool = False) -> "Views":
        visible = data.visible
        image = data.tracks if intrinsics is None else calibrated(data.tracks, intrinsics)
        points = np.where(visible[..., None], image, 0.0)
        offsets = points.sum(axis=1) / np.maximum(visible.sum(axis=1), 1)[:, None]
        points -= offsets[:, None]
        points *= visible[..., None]
        unit = float(np.sqrt(np.vdot(points, points) / visible.sum()))
        points /= unit
        return cls(
            data,
            points,
            data.weights,
            offsets,
            unit,
            intrinsics,
            scaled,
            data.rotations,
            Skeleton.of(data),
            takes=_takes(data.frame_numbers),
        )

    def renewed(self, data: Tracks) -> "Views":
        """The same camera's views of other tracks."""
        if data is self.source:
            return self
        return replace(Views.of(data, self.intrinsics, self.scaled), focal_known=self.focal_known)


def _takes(numbers: Array) -> Array:
    """A constant stride is no jump, nor is one that was rounded to whole frames."""
    strides = np.diff(numbers)
    usual = np.median(strides) if len(strides) else 1
    return np.cumsum(np.append(0, np.abs(strides - usual) > abs(usual) / 2))
