"""Tracks in normalized units, as every camera problem sees them."""

from dataclasses import dataclass

import numpy as np

from nrsfm.arrays import Array
from nrsfm.data import Tracks
from nrsfm.geometry.projection import calibrated

VIEWS = "views of points"


@dataclass(frozen=True, eq=False)
class Skeleton:
    """What the user knows of the bones.

    Attributes:
        edges: (E, 2) point indices, the smaller first, with no edge twice.
        lengths: (E,) in any one unit, NaN where unknown.
        symmetry: (S, 2) points that mirror each other.
    """

    edges: Array
    lengths: Array
    symmetry: Array

    @classmethod
    def of(cls, data: Tracks) -> "Skeleton":
        nothing = np.zeros((0, 2), int)
        edges = np.sort(nothing if data.edges is None else data.edges, axis=1)
        lengths = np.full(len(edges), np.nan) if data.edge_lengths is None else data.edge_lengths
        first = np.unique(edges, axis=0, return_index=True)[1]
        first = first[edges[first, 0] != edges[first, 1]]
        return cls(
            edges[first], lengths[first], nothing if data.symmetry is None else data.symmetry
        )

    def among(self, points: Array) -> "Skeleton":
        """The part that joins these points, numbered by their place in `points`."""
        place = {int(point): index for index, point in enumerate(points)}

        def renumbered(pairs: Array) -> tuple[Array, Array]:
            new = np.array([place.get(int(point), -1) for point in pairs.ravel()], int)
            kept = (new.reshape(-1, 2) >= 0).all(axis=1)
            return np.sort(new.reshape(-1, 2)[kept], axis=1), kept

        edges, kept = renumbered(self.edges)
        return Skeleton(edges, self.lengths[kept], renumbered(self.symmetry)[0])

    def mirrored(self, pairs: Array) -> Array:
        """(E,): where in (E, 2) sorted `pairs` each one's mirror image is; its own place if none."""
        twin = {int(a): int(b) for a, b in [*self.symmetry, *self.symmetry[:, ::-1]]}
        place = {tuple(pair): index for index, pair in enumerate(pairs.tolist())}
        images = [tuple(sorted(twin.get(end, end) for end in pair)) for pair in pairs.tolist()]
        return np.array([place.get(image, index) for index, image in enumerate(images)], int)


@dataclass(frozen=True, eq=False)
class Views:
    """Each frame centred on its visible points, and all divided by one length.

    An image point is `unit * points[f, p] + offsets[f]`: in the input's units for an affine
    camera, and on the plane z = 1 for a pinhole.

    Attributes:
        points: (F, P, 2), 0 where hidden.
        weights: (F, P), 0 where hidden.
        offsets: (F, 2).
        unit: the rms distance of a visible point from its frame's centre.
        intrinsics: (3, 3) for a pinhole.
        scaled: whether an affine camera's scale varies from frame to frame.
        known_rotations: (F, 3, 3) if the cameras are known.
        skeleton: the bones, if any are given.
        focal_known: False if `intrinsics` holds only a stand-in for the focal length.
    """

    points: Array
    weights: Array
    offsets: Array
    unit: float
    intrinsics: Array | None = None
    scaled: bool = False
    known_rotations: Array | None = None
    skeleton: Skeleton | None = None
    focal_known: bool = True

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
            points,
            data.weights,
            offsets,
            unit,
            intrinsics,
            scaled,
            data.rotations,
            Skeleton.of(data),
        )
