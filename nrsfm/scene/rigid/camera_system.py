"""The normal equations of bundle adjustment, with the points eliminated by a Schur complement."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import conjugate_gradients, transposed
from nrsfm.lowrank.problems.sightings import Sightings

CHUNK_POINTS = 256
# The complement is formed while that costs fewer operations than this for each observation.
DENSE_BUDGET = 400_000
MOST_DENSE_UNKNOWNS = 4000
POINT_RIDGE = 1e-10


def point_roots(sightings: Sightings, by_points: Array, damping: float = 0.0) -> Array:
    """(P, 3, 3) matrices G with G Gᵀ the inverse of each point's damped normal block."""
    normal = sightings.by_point(transposed(by_points).copy() @ by_points)
    level = np.einsum("pii->p", normal)[:, None, None]
    normal += ((POINT_RIDGE + damping) * level + 1e-150) * np.eye(3)
    return transposed(np.linalg.inv(np.linalg.cholesky(normal)))


class CameraSystem:
    """The unknown is all the cameras' steps, then the shared parameters' steps.

    Args:
        by_points: (N, 2, 3) weighted Jacobians.
        by_cameras: (N, 2, c + s), with the s shared parameters last.
        precision: (s,) added to the shared parameters' diagonal.
        point_damping: relative to each point's own block.
    """

    def __init__(
        self,
        sightings: Sightings,
        by_points: Array,
        by_cameras: Array,
        precision: Array,
        point_damping: float = 0.0,
    ) -> None:
        self._sightings, self._by_cameras, self._precision = sightings, by_cameras, precision
        frames, width = sightings.shape[0], by_cameras.shape[2]
        self._size = size = width - len(precision)
        self._slots = np.empty((frames, width), int)
        self._slots[:, :size] = np.arange(frames * size).reshape(frames, size)
        self._slots[:, size:] = frames * size + np.arange(len(precision))

        self.roots = point_roots(sightings, by_points, point_damping)
        self._whitened = transposed(by_points @ self.roots[sightings.points]).copy()
        self._coupling = self._whitened @ by_cameras
        self._rows = [self._coupling[part].reshape(-1, width) for part in sightings.frame_slices]
        rows = [by_cameras[part].reshape(-1, width) for part in sightings.frame_slices]
        self._blocks = np.stack([row.T @ row for row in rows])
        diagonal = np.einsum("fii->fi", self._blocks)
        floor = 1e-3 * diagonal.mean(axis=1, keepdims=True) + 1e-150
        self._scaling = self._gathered(diagonal + floor)

    def solver(self, damping: float) -> Callable[[Array, Array], tuple[Array, Array, Array]]:
        """A function from weighted (N, 2) residuals and the (s,) shared parameters to the steps of
        the (F, c) cameras, the (s,) shared parameters and the (P, 3) points.

        Raises:
            LinAlgError: if the damping is too small for the rounding errors.
        """
        added = damping * self._scaling
        added[len(added) - len(self._precision) :] += self._precision
        solve = self._iterative(added) if self._complement is None else self._direct(added)
        sightings, split = self._sightings, len(added) - len(self._precision)

        def steps(residuals: Array, shared: Array) -> tuple[Array, Array, Array]:
            pulls = sightings.by_point(np.einsum("nij,nj->ni", self._whitened, residuals))
            gradient = sightings.by_frame(np.einsum("nij,ni->nj", self._by_cameras, residuals))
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
        from scipy.sparse import csr_array

        sightings = self._sightings
        frames, width = self._slots.shape
        if frames * width > MOST_DENSE_UNKNOWNS:
            return None
        order = np.argsort(sightings.points // CHUNK_POINTS, kind="stable")
        chunks = np.split(order, np.cumsum(np.bincount(sightings.points // CHUNK_POINTS))[:-1])
        spans = [np.unique(sightings.frames[chunk], return_inverse=True) for chunk in chunks]
        cost = sum(len(active) ** 2 for active, _ in spans) * width**2 * 3 * CHUNK_POINTS
        if cost + (frames * width) ** 3 / 3 > DENSE_BUDGET * max(len(order), 5000):
            return None

        total = np.zeros((frames * width, frames * width))
        for chunk, (active, places) in zip(chunks, spans, strict=True):
            points = sightings.points[chunk] % CHUNK_POINTS
            table = np.zeros((points.max() + 1, 3, len(active), width))
            table[points, :, places] = self._coupling[chunk]
            table = table.reshape(-1, len(active) * width)
            unknowns = (active[:, None] * width + np.arange(width)).ravel()
            total[np.ix_(unknowns, unknowns)] -= table.T @ table
        each = np.arange(frames)
        total.reshape(frames, width, frames, width)[each, :, each] += self._blocks
        if not len(self._precision):
            return total
        ties = csr_array((np.ones(len(total)), (self._slots.ravel(), np.arange(len(total)))))
        return ties @ (ties @ total).T

    def _gathered(self, values: Array) -> Array:
        """(F, c + s) values as one vector, with the shared ones summed."""
        return np.bincount(self._slots.ravel(), values.ravel())

    def _to_points(self, step: Array) -> Array:
        """(P, 3): the coupling times a step of the cameras."""
        images = [rows @ own for rows, own in zip(self._rows, step[self._slots], strict=True)]
        return self._sightings.by_point(np.concatenate(images).reshape(-1, 3))

    def _to_cameras(self, pulls: Array) -> Array:
        """The coupling's transpose times (P, 3) pulls."""
        seen = pulls[self._sightings.points]
        parts = zip(self._rows, self._sightings.frame_slices, strict=True)
        return self._gathered(np.array([seen[part].ravel() @ rows for rows, part in parts]))
