"""Bones, their lengths, and their left-right symmetry."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks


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
            kept = new.reshape(-1, 2).min(axis=1) >= 0
            return np.sort(new.reshape(-1, 2)[kept], axis=1), kept

        edges, kept = renumbered(self.edges)
        return Skeleton(edges, self.lengths[kept], renumbered(self.symmetry)[0])

    def mirrored(self, pairs: Array) -> Array:
        """(E,): where in (E, 2) sorted `pairs` each one's mirror image is, or else itself."""
        twin = {int(a): int(b) for a, b in [*self.symmetry, *self.symmetry[:, ::-1]]}
        place = {tuple(pair): index for index, pair in enumerate(pairs.tolist())}
        images = [tuple(sorted(twin.get(end, end) for end in pair)) for pair in pairs.tolist()]
        return np.array([place.get(image, index) for index, image in enumerate(images)], int)
