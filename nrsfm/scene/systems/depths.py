"""Only each point's depth along its ray is free: the fast path for a clean single view.

The functions turn quadratic forms on the 3k coordinates of k points into forms on their k depths,
and back, for N sets of points. Coordinates are ordered x1..xk, y1..yk, z1..zk. Directions are
(N, 3, k, F), or (N, 3, 1, F) if a frame's points share one direction; then a single matrix product
serves all frames.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import transposed


@dataclass(frozen=True, eq=False)
class Rays:
    """How the points move with their depths: by (3, P, F) `vectors`, or along z if that is None,
    as they do for an affine camera."""

    vectors: Array | None = None

    def in_sets(self, members: Array, rotations: Array) -> Array:
        """The directions of (N, k) sets, in the axes that (N, 3, 3, F) rotations lead from."""
        if self.vectors is None:
            return rotations[:, 2, :, None]
        return np.einsum("nabf,ankf->nbkf", rotations, self.vectors[:, members])

    def slopes(self, ends: Array, directions: Array) -> tuple[Array, Array]:
        """(E, F) slopes of the distances of (E, 2) pairs, by the depth of either end."""
        if self.vectors is None:
            return directions[2], -directions[2]
        up, down = (np.einsum("aef,aef->ef", directions, self.vectors[:, end]) for end in ends.T)
        return up, -down


@dataclass(frozen=True, eq=False)
class DepthCovariance:
    """A `Covariance` along the rays, from that of the depths.

    Attributes:
        depths: (P, P, F) within each frame.
        between: (P, P, F − 1) with the next frame, if frames were solved together.
        filled: (P, F) what a gap adds to the variance of an image coordinate; distances heed it.
    """

    rays: Rays
    depths: Array
    between: Array | None = None
    filled: Array | None = None

    def of_steps(self, rotations: Array, continuity: Array) -> Array | float:
        """(1, 3P, 3P) for the steps of `DepthSystem.add_steps`, summed; 0 if it is unknown."""
        if self.between is None:
            return 0.0
        rays, before, after = _step_rays(self.rays, len(self.depths), rotations, continuity)
        cross = across_rays(self.between[None], before, after)
        within = across_rays(self.depths[None], rays * np.convolve(continuity, [1, 1]), rays)
        return within - cross - transposed(cross)

    def of_sets(self, members: Array, rotations: Array) -> Array:
        directions = self.rays.in_sets(members, rotations)
        within = self.depths[members[:, :, None], members[:, None]]
        return across_rays(within, directions, directions)

    def of_distances(self, ends: Array, directions: Array) -> Array:
        (first, second), (up, down), within = (
            ends.T,
            self.rays.slopes(ends, directions),
            self.depths,
        )
        variances = up**2 * within[first, first] + down**2 * within[second, second]
        if self.filled is not None:
            variances += (self.filled[first] + self.filled[second]) * (1 - directions[2] ** 2)
        return np.maximum(variances + 2 * up * down * within[first, second], 0.0)


@dataclass(eq=False)
class DepthSystem:
    """A `System` for a step in the depths.

    Attributes:
        hessian: (P, P, F) within frames.
        gradient: (P, F).
        coupling: (P, P, F − 1) between each frame and the next, if any factor joins them.
    """

    rays: Rays
    hessian: Array
    gradient: Array
    coupling: Array | None = None

    @classmethod
    def empty(cls, rays: Rays, points: int, frames: int) -> "DepthSystem":
        return cls(rays, np.zeros((points, points, frames)), np.zeros((points, frames)))

    def add_sets(self, members: Array, rotations: Array, precision: Array, pulls: Array) -> None:
        directions = self.rays.in_sets(members, rotations)
        gradients = (pulls * directions).sum(axis=1)
        hessians = along_rays(precision, directions, directions)
        for points, gradient, hessian in zip(members, gradients, hessians, strict=True):
            self.gradient[points] += gradient
            self.hessian[points[:, None], points] += hessian

    def add_distances(self, ends: Array, directions: Array, weights: Array, errors: Array) -> None:
        points, slopes = np.arange(len(self.gradient)), self.rays.slopes(ends, directions)
        first, second = ends.T
        for end, slope in zip((first, second), slopes, strict=True):
            incidence = (points[:, None] == end).astype(float)
            self.gradient += incidence @ (weights * slope * errors)
            self.hessian[points, points] += incidence @ (weights * slope**2)
        shared = weights * slopes[0] * slopes[1]
        self.hessian[first, second] += shared
        self.hessian[second, first] += shared

    def add_steps(
        self, rotations: Array, continuity: Array, precision: Array, steps: Array
    ) -> None:
        """A Gaussian of (1, 3P, 3P) precision on the (1, 3P, F − 1) steps of all points from frame
        to frame, in axes as in `add_sets`, where the (F − 1,) continuity is 1."""
        count, frames = self.gradient.shape
        rays, before, after = _step_rays(self.rays, count, rotations, continuity)
        pulls = -np.diff(precision @ steps, axis=2, prepend=0, append=0)
        self.gradient += (pulls.reshape(3, count, frames) * rays[0]).sum(axis=0)
        self.hessian += along_rays(precision, rays * np.convolve(continuity, [1, 1]), rays)[0]
        self.coupling = -along_rays(precision, before, after)[0]


def _step_rays(rays: Rays, count: int, rotations: Array, continuity: Array) -> tuple[Array, ...]:
    """The directions of all points: in every frame, before each step, and after it."""
    directions = rays.in_sets(np.arange(count)[None], rotations)
    return directions, directions[..., :-1] * continuity, directions[..., 1:] * continuity


def along_rays(precision: Array, left: Array, right: Array) -> Array:
    """(N, k, k, F): an (N, 3k, 3k) precision between two fields of directions."""
    sets, size = len(precision), precision.shape[1] // 3
    blocks = precision.reshape(sets, 3, size, 3, size)
    if left.shape[2] == 1:
        by_pair = blocks.transpose(0, 2, 4, 1, 3).reshape(sets, size**2, 9)
        return (by_pair @ _outer(left, right)).reshape(sets, size, size, -1)
    by_column = blocks.transpose(0, 4, 1, 2, 3).reshape(sets, size, 3 * size, 3)
    half = (by_column @ right.transpose(0, 2, 1, 3)).reshape(sets, size, 3, size, -1)
    return np.einsum("napf,nqapf->npqf", left, half)


def across_rays(covariance: Array, left: Array, right: Array) -> Array:
    """(N, 3k, 3k): (N, k, k, F) covariances of depths as those of coordinates, summed over F."""
    sets, size = covariance.shape[:2]
    if left.shape[2] == 1:
        summed = covariance.reshape(sets, size**2, -1) @ transposed(_outer(left, right))
        blocks = summed.reshape(sets, size, size, 3, 3).transpose(0, 3, 1, 4, 2)
    else:
        half = (covariance[:, :, None] * right[:, None]).reshape(sets, size, 3 * size, -1)
        blocks = (left.transpose(0, 2, 1, 3) @ transposed(half)).transpose(0, 2, 1, 3)
    return blocks.reshape(sets, 3 * size, 3 * size)


def _outer(left: Array, right: Array) -> Array:
    return (left[:, :, None, 0] * right[:, None, :, 0]).reshape(len(left), 9, -1)
