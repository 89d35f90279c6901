"""The normal equations of bundle adjustment, with the points eliminated by a Schur complement."""

from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import conjugate_gradients, transposed

CHUNK_POINTS = 256
# The complement is formed while that costs fewer operations than this for each observation.
DENSE_BUDGET = 400_000
MOST_DENSE_UNKNOWNS = 4000
POINT_RIDGE = 1e-10


class Incidence:
    """Which camera and which point each of N observations ties together.

    Args:
        cameras: (N,) rising indices, with none left out. Each pose counts as a camera.
        points: (N,) indices.
    """

    def __init__(self, cameras: Array, points: Array) -> None:
        from scipy.sparse import csc_array

        self.cameras, self.points = cameras, points
        ends = np.cumsum(np.bincount(cameras)).tolist()
        self.slices = [slice(start, end) for start, end in pairwise([0, *ends])]
        self._members = csc_array((np.ones(len(points)), points, np.arange(len(points) + 1)))

    @cached_property
    def chunks(self) -> list[tuple[Array, Array, Array]]:
        """For each run of points: their observations, the cameras that made any of those, and
        each observation's place among these cameras."""
        runs = self.points // CHUNK_POINTS
        chunks = np.split(np.argsort(runs, kind="stable"), np.cumsum(np.bincount(runs))[:-1])
        return [(chunk, *np.unique(self.cameras[chunk], return_inverse=True)) for chunk in chunks]

    def by_camera(self, values: Array) -> Array:
        """(C, ...) sums of (N, ...) values."""
        return np.add.reduceat(values, [part.start for part in self.slices])

    def by_point(self, values: Array) -> Array:
        """(P, ...) sums of (N, ...) values."""
        return (self._members @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def point_roots(ties: Incidence, by_points: Array, damping: float = 0.0) -> Array:
    """(P, 3, 3) matrices G with G Gᵀ the inverse of each point's damped normal block."""
    normal = ties.by_point(transposed(by_points).copy() @ by_points)
    level = np.einsum("pii->p", normal)[:, None, None]
    normal += ((POINT_RIDGE + damping) * level + 1e-150) * np.eye(3)
    return transposed(np.linalg.inv(np.linalg.cholesky(normal)))


class SchurSystem:
    """The unknown is all the cameras' steps, then the shared parameters' steps.

    Args:
        by_points: (N, 2, 3) weighted Jacobians.
        by_cameras: (N, 2, c + s), with the s shared parameters last.
        precision: (s,) added to the shared parameters' diagonal.
        point_damping: relative to each point's own block.
    """

    def __init__(
        self,
        ties: Incidence,
        by_points: Array,
        by_cameras: Array,
        precision: Array,
        point_damping: float = 0.0,
    ) -> None:
        self._ties, self._by_cameras, self._precision = ties, by_cameras, precision
        count, width = len(ties.slices), by_cameras.shape[2]
        self._size = size = width - len(precision)
        self._slots = np.empty((count, width), int)
        self._slots[:, :size] = np.arange(count * size).reshape(count, size)
        self._slots[:, size:] = count * size + np.arange(len(precision))

        self.roots = point_roots(ties, by_points, point_damping)
        self._whitened = transposed(by_points @ self.roots[ties.points]).copy()
        self._coupling = self._whitened @ by_cameras
        self._rows = [self._coupling[part].reshape(-1, width) for part in ties.slices]
        rows = [by_cameras[part].reshape(-1, width) for part in ties.slices]
        self._blocks = np.stack([row.T @ row for row in rows])
        diagonal = np.einsum("fii->fi", self._blocks)
        floor = 1e-3 * diagonal.mean(axis=1, keepdims=True) + 1e-150
        self._scaling = self._gathered(diagonal + floor)

    def solver(self, damping: float) -> Callable[[Array, Array], tuple[Array, Array, Array]]:
        """A function from weighted (N, 2) residuals and the (s,) shared parameters to the steps of
        the (C, c) cameras, the (s,) shared parameters and the (P, 3) points.

        Raises:
            LinAlgError: if the damping is too small for the rounding errors.
        """
        added = damping * self._scaling
        added[len(added) - len(self._precision) :] += self._precision
        solve = self._iterative(added) if self._complement is None else self._direct(added)
        ties, split = self._ties, len(added) - len(self._precision)

        def steps(residuals: Array, shared: Array) -> tuple[Array, Array, Array]:
            pulls = ties.by_point(np.einsum("nij,nj->ni", self._whitened, residuals))
            gradient = ties.by_camera(np.einsum("nij,ni->nj", self._by_cameras, residuals))
            gradient = self._gathered(gradient) - self._to_cameras(pulls)
            gradient[split:] += self._precision * shared
            step = -solve(gradient)
            points = -np.einsum("pij,pj->pi", self.roots, pulls + self._to_points(step))
            return step[:split].reshape(-1, self._size), step[split:], points

        return steps

    def point_response(self, cameras: Array, shared: Array) -> Array:
        """The (P, 3) steps with which the points follow these steps of the cameras."""
        step = np.concatenate([cameras.ravel(), shared])
        return -np.einsum("pij,pj->pi", self.roots, self._to_points(step))

    def _direct(self, added: Array) -> Callable[[Array], Array]:
        from scipy.linalg import cho_factor, cho_solve

        factor = cho_factor(self._complement + np.diag(added), check_finite=False)
        return lambda target: cho_solve(factor, target, check_finite=False)

    def _iterative(self, added: Array) -> Callable[[Array], Array]:
        """Conjugate gradients, preconditioned by each camera's own block."""
        size, blocks = self._size, self._blocks
        split = len(blocks) * size
        own = blocks[:, :size, :size] + added[:split].reshape(-1, size, 1) * np.eye(size)
        inverse = np.linalg.inv(np.linalg.cholesky(own))
        shared = (self._scaling + added)[split:] ** -0.5

        def whiten(vector: Array, roots: Array) -> Array:
            cameras = np.einsum("fij,fj->fi", roots, vector[:split].reshape(-1, size))
            return np.concatenate([cameras.ravel(), shared * vector[split:]])

        def apply(vector: Array) -> Array:
            step = whiten(vector, transposed(inverse))
            image = self._gathered(np.einsum("fij,fj->fi", blocks, step[self._slots]))
            return whiten(image + added * step - self._to_cameras(self._to_points(step)), inverse)

        return lambda target: whiten(
            conjugate_gradients(apply, whiten(target, inverse), tolerance=1e-3, iterations=300),
            transposed(inverse),
        )

    @cached_property
    def _complement(self) -> Array | None:
        """The dense Schur complement, or None if that would cost too much."""
        ties, size = self._ties, self._size
        (count, width), unknowns = self._slots.shape, len(self._scaling)
        if count * width > MOST_DENSE_UNKNOWNS:
            return None
        cost = sum(len(active) ** 2 for _, active, _ in ties.chunks) * width**2 * 3 * CHUNK_POINTS
        if cost + (count * width) ** 3 / 3 > DENSE_BUDGET * max(len(ties.points), 5000):
            return None

        places = self._slots[:, :, None] * unknowns + self._slots[:, None]
        total = np.bincount(places.ravel(), self._blocks.ravel()).reshape(unknowns, unknowns)
        shared = ties.by_point(self._coupling[..., size:]) if width > size else None
        for index, (chunk, active, cameras) in enumerate(ties.chunks):
            points = ties.points[chunk] % CHUNK_POINTS
            table = np.zeros((points.max() + 1, 3, len(active), size))
            table[points, :, cameras] = self._coupling[chunk, :, :size]
            rows: Array = table.reshape(len(table), 3, -1)
            if shared is not None:
                rows = np.dstack([rows, shared[index * CHUNK_POINTS :][: len(table)]])
            rows = rows.reshape(3 * len(table), -1)
            slots = np.append(self._slots[active, :size], self._slots[0, size:])
            total[np.ix_(slots, slots) if len(active) < count else ...] -= rows.T @ rows
        return total

    def _gathered(self, values: Array) -> Array:
        """(C, c + s) values as one vector, with the shared ones summed."""
        return np.bincount(self._slots.ravel(), values.ravel())

    def _to_points(self, step: Array) -> Array:
        """(P, 3): the coupling times a step of the cameras."""
        images = [rows @ own for rows, own in zip(self._rows, step[self._slots], strict=True)]
        return self._ties.by_point(np.concatenate(images).reshape(-1, 3))

    def _to_cameras(self, pulls: Array) -> Array:
        """The coupling's transpose times (P, 3) pulls."""
        seen = pulls[self._ties.points]
        parts = zip(self._rows, self._ties.slices, strict=True)
        return self._gathered(np.array([seen[part].ravel() @ rows for rows, part in parts]))
