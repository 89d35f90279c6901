"""Tracks as a list of observations, as the problems of rigid and projective scenes see them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.coverage import Coverage, scattered
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.linalg import svd, transposed
from nrsfm.core.summary import Monitor
from nrsfm.geometry.projection import dehomogenize, homogeneous
from nrsfm.geometry.resection import whitening


@dataclass(frozen=True, eq=False)
class Sightings:
    """N observations, frame by frame, of the frames and points that the tracks tie together.

    Points are numbered by when and where they are seen, which the input's order cannot change,
    and which gives neighbouring points the same frames.

    Attributes:
        data: the input.
        kept_frames: (all frames,) booleans.
        point_indices: (P,) each point's index in the input.
        frames: (N,) each observation's frame among those kept.
        points: (N,) its point.
        image: (N, 2) its normalized place.
        weights: (N,), positive.
        normalization: (3, 3) similarity from pixels to `image`.
        monitor: of the stage that they serve.
    """

    data: Tracks
    kept_frames: Array
    point_indices: Array
    frames: Array
    points: Array
    image: Array
    weights: Array
    normalization: Array
    monitor: Monitor

    @classmethod
    def of(cls, data: Tracks, monitor: Monitor, radius: float = 1.0) -> "Sightings":
        """Centred on the mean of all observations, at an rms distance of `radius` from it."""
        coverage = Coverage.of(data.visible, monitor)
        visible = data.visible & coverage.frames[:, None] & coverage.points
        frames, points = np.nonzero(visible)
        counts = np.maximum(np.bincount(points, minlength=data.points), 1)
        means = [
            np.bincount(points, values, data.points) / counts
            for values in (*data.tracks[frames, points].T, frames)
        ]
        order = np.lexsort(means)
        order = order[coverage.points[order]]
        frames, points = np.nonzero(visible[coverage.frames][:, order])
        places = np.flatnonzero(coverage.frames)[frames], order[points]
        normalization = np.diag([radius, radius, 1.0]) @ whitening(data.tracks[places])
        image = homogeneous(data.tracks[places]) @ normalization[:2].T
        weights = data.weights[places]
        return cls(
            data, coverage.frames, order, frames, points, image, weights, normalization, monitor
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers F and P of frames and points."""
        return int(self.frames[-1]) + 1, len(self.point_indices)

    @cached_property
    def frame_slices(self) -> list[slice]:
        ends = np.cumsum(np.bincount(self.frames)).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

    def by_frame(self, values: Array) -> Array:
        """(F, ...) sums of (N, ...) values."""
        return np.add.reduceat(values, [part.start for part in self.frame_slices])

    def by_point(self, values: Array) -> Array:
        """(P, ...) sums of (N, ...) values."""
        return (self._membership @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])

    def table(self) -> tuple[Array, Array]:
        """(F, P, 2) places and (F, P) weights, both 0 where hidden."""
        image, weights = np.zeros((*self.shape, 2)), np.zeros(self.shape)
        image[self.frames, self.points] = self.image
        weights[self.frames, self.points] = self.weights
        return image, weights

    def thinned(self, each: int) -> "Sightings":
        """About `each` of every frame's points, preferring long tracks."""
        lengths = np.bincount(self.points)
        # Multiples of the golden ratio spread the choice over the points' order.
        merit = np.sqrt(lengths) * (0.2 + np.arange(len(lengths)) * 0.618034 % 1)
        chosen = np.zeros(len(lengths), bool)
        for part in self.frame_slices:
            seen = self.points[part]
            chosen[seen[np.argsort(-merit[seen], kind="stable")[:each]]] = True
        kept = chosen[self.points]
        return replace(
            self,
            point_indices=self.point_indices[chosen],
            frames=self.frames[kept],
            points=(np.cumsum(chosen) - 1)[self.points[kept]],
            image=self.image[kept],
            weights=self.weights[kept],
        )

    def triangulated(self, cameras: Array) -> Array:
        """(P, 4) unit homogeneous points from (F, 3, 4) cameras, by linear least squares."""
        views = cameras[self.frames]
        rows = views[:, :2] - self.image[:, :, None] * views[:, 2:]
        normal = self.by_point(self.weights[:, None, None] * transposed(rows) @ rows)
        return np.linalg.eigh(normal)[1][:, :, 0]

    def factors_in(self, estimate: Estimate) -> tuple[Array, Array] | None:
        """An earlier stage's normalized cameras (F, 3, r) and points (P, r), if it left any."""
        if estimate.factors is not None:
            cameras, points = estimate.factors
        elif estimate.projections is not None and estimate.points is not None:
            cameras, points = estimate.projections, estimate.points
        else:
            return None
        cameras = cameras.reshape(len(self.kept_frames), 3, -1)[self.kept_frames]
        return self.normalization @ cameras, points[self.point_indices]

    def factored_estimate(self, cameras: Array, points: Array, affine: bool = False) -> Estimate:
        """What normalized cameras (F, 3, r) and points (P, r) mean. Above rank 4 they are no
        rigid scene, and give a reprojection only."""
        if (lacking := 4 - points.shape[1]) > 0:
            cameras = np.pad(cameras, ((0, 0), (0, 0), (0, lacking)))
            points = np.pad(points, ((0, 0), (0, lacking)))
        cameras, points = self.restored(cameras, points, affine)
        if points.shape[1] == 4:
            return Estimate(projections=cameras, points=points)
        self.monitor.note(
            "a fit of this rank is no rigid scene, so it gives a reprojection and no 3D points; "
            "lower the rank, or use problem pose-reshaped for a deforming shape"
        )
        return Estimate(
            factors=(cameras.reshape(-1, points.shape[1]), points),
            reprojection=dehomogenize(points @ transposed(cameras)),
        )

    def restored(self, cameras: Array, points: Array, affine: bool = False) -> tuple[Array, Array]:
        """Cameras (F, 3, r) and points (P, r) in the input's units and order, NaN where unknown.

        A point seen once is put on its ray, at the depth of its nearest neighbour in the image.
        If `affine`, the points end in 1, and so will it.
        """
        data = self.data
        everything = np.full((data.points, points.shape[1]), np.nan)
        everything[self.point_indices] = points
        lonely = data.visible[self.kept_frames] & np.isnan(everything[:, 0])
        indices = np.flatnonzero(self.kept_frames)
        free = slice(-1 if affine else None)
        for frame in np.flatnonzero(lonely.any(axis=1)):
            from scipy.spatial import KDTree

            part, camera = self.frame_slices[frame], cameras[frame]
            rays = homogeneous(data.tracks[indices[frame], lonely[frame]]) @ self.normalization.T
            placed = points[self.points[part][KDTree(self.image[part]).query(rays[:, :2])[1]]]
            seen = placed @ camera.T
            placed[:, free] += (rays * seen[:, 2:] - seen) @ np.linalg.pinv(camera[:, free]).T
            everything[lonely[frame]] = placed
        return scattered(np.linalg.inv(self.normalization) @ cameras, self.kept_frames), everything

    def per_observation(self, flags: Array) -> Array:
        """(N,) booleans as a table of the input's frames and points."""
        table = np.zeros(self.data.tracks.shape[:2], bool)
        indices = np.flatnonzero(self.kept_frames)
        table[indices[self.frames], self.point_indices[self.points]] = flags
        return table

    @cached_property
    def _membership(self) -> Any:
        from scipy.sparse import csc_array

        count = len(self.points)
        return csc_array((np.ones(count), self.points, np.arange(count + 1)))


def leading_factors(matrix: Array, rank: int | None = None) -> tuple[Array, Array]:
    """Cameras (F, 3, r) and points (P, r) of a (3F, P) matrix, at `rank` or at its own."""
    left, values, right = svd(matrix)
    rank = rank or max(int((values > 1e-9 * values[0]).sum()), 1)
    roots = np.sqrt(values[:rank])
    return (left[:, :rank] * roots).reshape(len(matrix) // 3, 3, -1), right[:rank].T * roots


def rigid_factors(sightings: Sightings, estimate: Estimate) -> tuple[Array, Array] | None:
    """An earlier stage's normalized cameras (F, 3, 4) and points (P, 4), if it left any."""
    factors = sightings.factors_in(estimate)
    if factors is None or factors[1].shape[1] == 4:
        return factors
    cameras, points = factors
    return leading_factors((cameras @ points.T).reshape(-1, len(points)), 4)
