"""What the problems of bundle adjustment share: a rigid scene and its reprojection error."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.coverage import named, scattered
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import DataTerm, Offer, Problem, setting
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.problems.sightings import Sightings

# In units of the robust loss's threshold.
OUTLIER_DISTANCE = 2.0


@dataclass(frozen=True, eq=False)
class Scene:
    """Attributes:
    cameras: (F, 3, 4).
    points: (P, 4) homogeneous.
    shared: (s,) parameters of all cameras together.
    """

    cameras: Array
    points: Array
    shared: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class Fit:
    """An adjusted scene, and what the solver knows about it.

    Attributes:
        variances: (P, 3, 3) covariance of each point's step, with the cameras held still.
        samples: (K, P, 3) steps of the points under random errors of the cameras.
        shared_deviations: (s,) standard deviations of the shared parameters.
        outliers: (N,) booleans, under a robust loss.
    """

    scene: Scene
    variances: Array
    samples: Array
    shared_deviations: Array
    outliers: Array | None


@dataclass(frozen=True, kw_only=True)
class BundleProblem(Problem, ABC):
    """The settings that all problems of bundle adjustment share."""

    command = "reconstruct"

    loss: Literal["squared", "huber", "cauchy"] = setting(
        "squared", "The loss on each observation's reprojection error."
    )
    threshold: float = setting(
        2.5, "The scale of a robust loss, in standard deviations of the estimated noise.", gt=0
    )

    @property
    def offers(self) -> frozenset[Offer]:
        return frozenset({Offer.REPROJECTIONS})


@dataclass(frozen=True)
class Unchanged(DataTerm):
    """A stage that does not apply to this input, and passes the estimate on."""

    previous: Estimate


class BundleTerm(DataTerm, ABC):
    """The reprojection errors of a Scene, in the normalized units of `sightings`.

    A point takes steps of three numbers, and a camera of `camera_size`.

    Attributes:
        ambiguous: whether it has several starts to choose from.
        shared_precision: (s,) the cost includes Σ precision · shared², per unit of noise variance.
    """

    camera_size: int
    ambiguous = False
    shared_precision: Array = np.zeros(0)

    def __init__(self, problem: BundleProblem, sightings: Sightings, monitor: Monitor) -> None:
        self.problem, self.sightings, self.monitor = problem, sightings, monitor
        needed = (self.camera_size + 1) // 2
        if (few := np.bincount(sightings.frames) < needed).any():
            frames = named("frame", scattered(few, sightings.kept_frames) == 1)
            monitor.warn(f"{frames}: fewer than {needed} points, so the camera is not determined")

    @abstractmethod
    def starts(self) -> list[Scene]:
        """Scenes to start from; the best after a few steps goes on."""

    def variants(self, scene: Scene) -> list[Scene]:
        """Other starts, which look almost the same in the images as this adjusted one."""
        return []

    def implausible(self, scene: Scene) -> float:
        """The share of the observations that no real camera could have made."""
        return 0.0

    @abstractmethod
    def camera_jacobians(self, scene: Scene, seen: Array, slopes: Array) -> Array:
        """(N, 2, camera_size + s) from the (N, 3) points seen and the image's (N, 2, 3) slopes."""

    @abstractmethod
    def moved_cameras(self, cameras: Array, steps: Array) -> Array:
        """(F, 3, 4) after (F, camera_size) steps."""

    @abstractmethod
    def estimate(self, fit: Fit) -> Estimate:
        """What the fit means, in the input's units."""

    def lens(self, shared: Array) -> Array:
        """The (3, 3) map from the plane z = 1 to the normalized image."""
        return np.eye(3)

    def tangents(self, points: Array) -> Array:
        """(P, 4, 3) directions of the points' steps: orthonormal, and at right angles to them."""
        mirrors = points / np.linalg.norm(points, axis=1, keepdims=True)
        mirrors[:, 3] += np.where(mirrors[:, 3] < 0, -1.0, 1.0)
        scaled = mirrors[:, None, :3] / np.abs(mirrors[:, 3, None, None])
        return np.eye(4, 3) - mirrors[:, :, None] * scaled

    def triangulated(self, cameras: Array, shared: Array | None = None) -> Scene:
        """The scene of these cameras."""
        shared = np.zeros(len(self.shared_precision)) if shared is None else shared
        return Scene(cameras, self.sightings.triangulated(self.lens(shared) @ cameras), shared)

    def thinned(self, each: int) -> Self:
        """The same term on about `each` points of every frame."""
        smaller = copy.copy(self)
        smaller.sightings = self.sightings.thinned(each)
        return smaller

    def residuals(self, scene: Scene) -> Array:
        """(N, 2)."""
        return self._residuals(scene, self._seen(scene))

    def miss(self, scene: Scene) -> float:
        """The median size of a residual, which a few lost points do not change."""
        return float(np.median(np.abs(self.residuals(scene))))

    def point_jacobians(self, scene: Scene) -> tuple[Array, Array]:
        """The (N, 2) residuals, and their (N, 2, 3) derivatives by the points' steps."""
        seen = self._seen(scene)
        return self._residuals(scene, seen), self._by_points(scene, self._slopes(scene, seen))

    def jacobians(self, scene: Scene) -> tuple[Array, Array, Array]:
        """The same, and the (N, 2, camera_size + s) derivatives by the cameras' steps."""
        seen = self._seen(scene)
        slopes = self._slopes(scene, seen)
        by_cameras = self.camera_jacobians(scene, seen, slopes)
        return self._residuals(scene, seen), self._by_points(scene, slopes), by_cameras

    def moved_points(self, scene: Scene, steps: Array) -> Scene:
        """After (P, 3) steps."""
        change = np.einsum("pij,pj->pi", self.tangents(scene.points), steps)
        return replace(scene, points=self._rescaled(scene.points + change))

    def losses(self, residuals: Array, noise: float) -> tuple[Array, Array]:
        """(N,) weighted losses, and the (N,) weights of squares that touch them from above."""
        weights, squares = self.sightings.weights, np.einsum("ni,ni->n", residuals, residuals)
        if self.problem.loss == "squared":
            return weights * squares, weights
        scale = (self.problem.threshold * noise) ** 2
        ratios = squares / scale
        if self.problem.loss == "cauchy":
            return weights * scale * np.log1p(ratios), weights / (1 + ratios)
        beyond = np.sqrt(np.maximum(ratios, 1))
        return weights * scale * (np.minimum(ratios, 1) + 2 * (beyond - 1)), weights / beyond

    def noise(self, residuals: Array) -> float:
        """The standard deviation of a coordinate, allowing for what the unknowns absorb."""
        frames, points = self.sightings.shape
        left = max(1 - (self.camera_size * frames + 3 * points - 7) / residuals.size, 0.1)
        squares = np.einsum("ni,ni->n", residuals, residuals)
        if self.problem.loss == "squared":
            variance = np.average(squares, weights=self.sightings.weights) / 2
        else:
            variance = np.median(squares) / (2 * np.log(2))
        return max(float(np.sqrt(variance / left)), 1e-9)

    def outliers(self, residuals: Array, noise: float) -> Array | None:
        if self.problem.loss == "squared":
            return None
        limit = OUTLIER_DISTANCE * self.problem.threshold * max(noise, 1e-6)
        return np.linalg.norm(residuals, axis=1) > limit

    def _rescaled(self, points: Array) -> Array:
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    def _seen(self, scene: Scene) -> Array:
        """(N, 3) points in their cameras' frames, at depths that can be divided by."""
        points = scene.points[self.sightings.points]
        seen = np.empty((len(points), 3))
        for camera, part in zip(scene.cameras, self.sightings.frame_slices, strict=True):
            seen[part] = points[part] @ camera.T
        seen[np.abs(seen[:, 2]) < 1e-12, 2] = 1e-12
        return seen

    def _residuals(self, scene: Scene, seen: Array) -> Array:
        return seen / seen[:, 2:] @ self.lens(scene.shared)[:2].T - self.sightings.image

    def _slopes(self, scene: Scene, seen: Array) -> Array:
        """(N, 2, 3) derivatives of the image by the points seen."""
        linear, inverse = self.lens(scene.shared)[:2, :2], 1 / seen[:, 2:]
        slopes = np.empty((len(seen), 2, 3))
        slopes[:, :, :2] = linear * inverse[..., None]
        slopes[:, :, 2] = seen[:, :2] @ linear.T * -(inverse**2)
        return slopes

    def _by_points(self, scene: Scene, slopes: Array) -> Array:
        by_coordinates = np.empty((len(slopes), 2, 4))
        for camera, part in zip(scene.cameras, self.sightings.frame_slices, strict=True):
            by_coordinates[part] = (slopes[part].reshape(-1, 3) @ camera).reshape(-1, 2, 4)
        return by_coordinates @ self.tangents(scene.points)[self.sightings.points]
