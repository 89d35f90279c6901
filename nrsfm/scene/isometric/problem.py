"""A surface that bends without stretching, seen by a calibrated pinhole camera."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.coverage import Coverage, named, scattered
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import transposed
from nrsfm.core.parts import DataTerm, Offer, Problem, setting
from nrsfm.core.summary import Monitor
from nrsfm.geometry.lenses import Pinhole
from nrsfm.geometry.projection import homogeneous
from nrsfm.geometry.resection import centred_intrinsics, checked_intrinsics
from nrsfm.geometry.rotations import nearest_rotation
from nrsfm.geometry.surface import (
    carried_over,
    interpolated_depths,
    landmarks,
    neighbour_edges,
    unrolled,
)

# Long clips get fewer landmarks, so that memory stays bounded.
MOST_NODES = 250_000
# A whole region can be bent wrongly at no cost in length, which the normal equations cannot see.
# On simulated sheets that error is about this share of the surface's rms radius.
BENDING_ERROR = 0.015


@dataclass(frozen=True, kw_only=True)
class Isometric(Problem):
    """A surface, such as paper or cloth, whose neighbouring points keep their distances."""

    name = "isometric"
    command = "reconstruct"

    neighbours: int = setting(16, "How many other points each point is joined to.", ge=3, le=200)
    landmarks: int = setting(
        1000, "Solve for at most this many points, and interpolate the rest.", ge=10, le=5000
    )
    focal: float | None = setting(
        None, "The focal length in the input's units, if there are no intrinsics.", gt=0
    )
    principal_point: tuple[float, float] | None = setting(
        None, "The principal point that goes with `focal`; by default the middle of the tracks."
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.EDGES})

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> "IsometricTerm":
        if data.intrinsics is not None:
            intrinsics = checked_intrinsics(data.intrinsics)
        elif self.focal is not None:
            pixels = data.tracks[data.visible]
            intrinsics = centred_intrinsics(pixels, self.focal, self.principal_point)
        else:
            raise InputError(
                "an isometric surface needs a calibrated camera; give --intrinsics F,CX,CY "
                "or --set problem.focal=F"
            )
        return IsometricTerm(self, data, intrinsics, monitor)


class IsometricTerm(DataTerm):
    """A node is a landmark in one frame, whose unknown is its range along its ray. A link is an
    edge in one frame.

    Nodes are numbered frame by frame, so that linked ones have close numbers.

    Attributes:
        node_frames: (N,) the frame of each node, in rising order.
        first: (M,) the lower node of each link.
        second: (M,) its higher node.
        edges: (M,) its edge.
        weights: (M,) of the links.
        chords: (M,) squared distances between the links' unit rays.
    """

    def __init__(
        self, problem: Isometric, data: Tracks, intrinsics: Array, monitor: Monitor
    ) -> None:
        self._monitor, self._intrinsics, self._rotations = monitor, intrinsics, data.rotations
        coverage = Coverage.of(data.visible, monitor)
        self._kept = coverage.frames
        self._visible = visible = data.visible[self._kept]
        image = Pinhole(intrinsics).rays(data.tracks[self._kept])[..., :2]
        self._image = np.where(visible[..., None], image, 0.0)
        chosen, pairs = self._graph(problem, np.flatnonzero(coverage.points))

        seen = visible[:, chosen]
        frames, edges = np.nonzero(seen[:, pairs[:, 0]] & seen[:, pairs[:, 1]])
        ends = frames[:, None] * len(chosen) + pairs[edges]
        used = np.bincount(ends.ravel(), minlength=seen.size) > 0
        self.first, self.second = (np.cumsum(used) - 1)[ends.T]
        self.edges, self._pairs = edges, pairs
        self.node_frames, self._landmarks = np.nonzero(used.reshape(seen.shape))
        self._nodes = self.node_frames, chosen[self._landmarks]

        rays = homogeneous(self._image[self._nodes])
        self._ray_lengths = np.linalg.norm(rays, axis=1)
        rays /= self._ray_lengths[:, None]
        chords = sum((axis[self.first] - axis[self.second]) ** 2 for axis in rays.T)
        self.chords = np.maximum(chords, 1e-8 * np.mean(chords))
        variances = 1 / data.weights[self._kept][self._nodes]
        self.weights = 2 / (variances[self.first] + variances[self.second])

    def distances(self, ranges: Array) -> Array:
        """(M,) lengths of the links, from (N,) ranges."""
        near, far = ranges[self.first], ranges[self.second]
        return np.sqrt((near - far) ** 2 + near * far * self.chords)

    def surface_coordinates(self, lengths: Array) -> Array:
        """(N, 2) places of the nodes on the surface laid flat, from the edges' (E,) lengths."""
        return unrolled(self._pairs, lengths)[self._landmarks]

    def node_sums(self, on_first: Array, on_second: Array) -> Array:
        """(N,) sums of what each link gives to its two nodes."""
        count = len(self.node_frames)
        return np.bincount(self.first, on_first, count) + np.bincount(self.second, on_second, count)

    def estimate(self, ranges: Array, deviations: Array, outliers: Array) -> Estimate:
        """From the nodes' (N,) ranges, their standard deviations, and which are wrong."""
        unit = np.mean(ranges / self._ray_lengths)
        depths, spread = np.full((2, *self._visible.shape), np.nan)
        depths[self._nodes] = np.where(outliers, np.nan, ranges / self._ray_lengths / unit)
        spread[self._nodes] = deviations / unit
        wrong = np.zeros_like(self._visible)
        wrong[self._nodes] = outliers
        self._interpolate(depths, spread, self._visible & ~wrong)
        shapes = self._filled(depths[..., None] * homogeneous(self._image), spread)

        shapes, spread = scattered(shapes, self._kept), scattered(spread, self._kept)
        lost = np.asarray(np.isnan(shapes[self._kept, :, 0]).any(axis=0) & self._visible.any(0))
        if lost.any():
            self._monitor.warn(
                f"{named('point', lost)}: no neighbour is seen in some frames; left as NaN there"
            )
        rotations, translations = _poses(shapes, self._rotations)
        shapes = (shapes - translations[:, None]) @ rotations
        radius = np.sqrt(3 * np.nanmean(shapes**2))
        return Estimate(
            shapes=shapes,
            rotations=rotations,
            translations=translations,
            scales=np.ones(len(shapes)),
            intrinsics=self._intrinsics,
            uncertainty=np.hypot(spread, BENDING_ERROR * radius),
            outliers=scattered(wrong, self._kept) == 1,
        )

    def _graph(self, problem: Isometric, usable: Array) -> tuple[Array, Array]:
        """The landmarks, and the (E, 2) edges among them, as rising pairs of their positions."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        seen, image = self._visible[:, usable], self._image[:, usable]
        centres = image.sum(axis=1, keepdims=True) / seen.sum(axis=1)[:, None, None]
        image = (image - centres) * seen[..., None]
        most = min(problem.landmarks, max(100, int(MOST_NODES / seen.mean(axis=1).sum())))
        chosen = landmarks(np.where(seen[..., None], image, np.nan), most)
        pairs = neighbour_edges(image[:, chosen], seen[:, chosen], problem.neighbours)
        if not len(pairs):
            raise InputError("no two distinct points are seen together twice; give longer tracks")
        joins = csr_array(
            (np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), (len(chosen), len(chosen))
        )
        order = reverse_cuthill_mckee(joins)
        return usable[chosen[order]], np.sort(np.argsort(order)[pairs], axis=1)

    def _interpolate(self, depths: Array, spread: Array, seen: Array) -> None:
        """Give a depth and a standard deviation to the seen points that are not nodes."""
        for frame, image in enumerate(self._image):
            known = ~np.isnan(depths[frame])
            if known.any() and (wanted := seen[frame] & ~known).any():
                depths[frame, wanted], nearest = interpolated_depths(
                    image[known], depths[frame, known], image[wanted]
                )
                spread[frame, wanted] = spread[frame, known][nearest]

    @staticmethod
    def _filled(shapes: Array, spread: Array) -> Array:
        """The (F, P, 3) shapes with their hidden points, whose `spread` is set too."""
        filled = shapes.copy()
        typical = np.nanmedian(spread)
        for frame in np.flatnonzero(np.isnan(shapes[..., 0]).any(axis=1)):
            points, places, misfits = carried_over(shapes, int(frame))
            filled[frame, points] = places
            spread[frame, points] = np.hypot(misfits, typical)
        return filled


def _poses(shapes: Array, rotations: Array | None) -> tuple[Array, Array]:
    """Rotations (F, 3, 3) and translations (F, 3) that hold camera-frame shapes still."""
    placed = ~np.isnan(shapes[..., :1])
    known = np.where(placed, shapes, 0.0)
    centres = known.sum(axis=1) / np.maximum(placed.sum(axis=1), 1)
    if rotations is None:
        centred = (known - centres[:, None]) * placed
        reference = centred[placed.sum(axis=(1, 2)).argmax()]
        rotations = nearest_rotation(transposed(centred) @ reference)
    return rotations, centres
