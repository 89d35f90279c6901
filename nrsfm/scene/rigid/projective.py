"""The reprojection error of a rigid scene under uncalibrated cameras."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.cameras.upgrade import weak_perspective_start
from nrsfm.lowrank.problems.sightings import Sightings, rigid_factors
from nrsfm.scene.rigid.bundle import BundleProblem, BundleTerm, Fit, Scene


@dataclass(frozen=True, kw_only=True)
class RigidProjective(BundleProblem):
    """A rigid scene up to a projective map, with any 3×4 matrix as each frame's camera."""

    name = "rigid-projective"

    def build(self, data: Tracks, estimate: Estimate, monitor: Monitor) -> "ProjectiveTerm":
        return ProjectiveTerm(self, Sightings.of(data, monitor), estimate, monitor)


class ProjectiveTerm(BundleTerm):
    """A camera's step changes all its entries; the damping holds its scale."""

    camera_size = 12

    def __init__(
        self, problem: RigidProjective, sightings: Sightings, previous: Estimate, monitor: Monitor
    ) -> None:
        super().__init__(problem, sightings, monitor)
        self._previous = previous

    def starts(self) -> list[Scene]:
        if (factors := rigid_factors(self.sightings, self._previous)) is None:
            cameras = weak_perspective_start(*self.sightings.table())
            factors = cameras, self.sightings.triangulated(cameras)
        cameras, points = factors
        # Any projective frame serves; the steps are best conditioned where the points are white.
        for _ in range(3):
            points = points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-150)
            energies, axes = np.linalg.eigh(points.T @ points)
            roots = np.sqrt(np.maximum(energies / energies[-1], 1e-6))
            cameras, points = cameras @ (axes * roots), points @ (axes / roots)
        points[~points.any(axis=1), 3] = 1.0
        return [Scene(self.moved_cameras(cameras, np.zeros(12)), self._rescaled(points))]

    def camera_jacobians(self, scene: Scene, seen: Array, slopes: Array) -> Array:
        points = scene.points[self.sightings.points]
        return np.einsum("nij,nk->nijk", slopes, points).reshape(-1, 2, 12)

    def moved_cameras(self, cameras: Array, steps: Array) -> Array:
        cameras = cameras + steps.reshape(-1, 3, 4)
        return cameras / np.maximum(np.linalg.norm(cameras, axis=(1, 2), keepdims=True), 1e-150)

    def estimate(self, fit: Fit) -> Estimate:
        estimate = self.sightings.factored_estimate(fit.scene.cameras, fit.scene.points)
        if fit.outliers is None:
            return estimate
        return replace(estimate, outliers=self.sightings.per_observation(fit.outliers))
