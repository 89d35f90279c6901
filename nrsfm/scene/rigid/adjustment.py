"""Bundle adjustment: Levenberg-Marquardt on the reprojection error of a rigid scene.

The points are hardly damped, and are fitted again after every step of the cameras. That makes it a
form of variable projection, whose basin of convergence is much wider (Hong, Zach and Fitzgibbon).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Offer, Solver, setting
from nrsfm.core.summary import Monitor, Stop, Summary
from nrsfm.optim.damping import Damping
from nrsfm.scene.rigid.bundle import BundleTerm, Fit, Scene, Unchanged
from nrsfm.scene.rigid.camera_system import CameraSystem, point_roots

# Starts are compared after this many steps, on about this many points of each frame.
TRIAL_STEPS = 25
TRIAL_POINTS = 40
# A start is not tried if its residuals are this many times those of the best so far.
HOPELESS = 30
POINT_DAMPING = 1e-3
ERROR_SAMPLES = 10
# A change of the mean squared residual that is lost in rounding.
RESOLUTION = 1e-22


@dataclass(frozen=True, kw_only=True)
class BundleAdjustment(Solver):
    """Levenberg-Marquardt on cameras and points, with a Schur complement on the cameras."""

    name = "bundle-adjustment"
    problem_needs = frozenset({Offer.REPROJECTIONS})
    regularizer_needs = None

    iterations: int = setting(300, "The most steps.", ge=1)
    tolerance: float = setting(1e-6, "Stop when a step gains less than this share.", gt=0)

    def memory(self, shape: tuple[int, ...]) -> float:
        return 100.0 * shape[0] * shape[1]

    def solve(
        self, term: BundleTerm | Unchanged, regularizer: None, monitor: Monitor
    ) -> tuple[Estimate, Summary]:
        if isinstance(term, Unchanged):
            monitor.report["skipped"] = True
            return term.previous, monitor.summary(Stop.CONVERGED)
        adjustment = Adjustment(term, _best_start(term), self.tolerance)
        for cost in islice(adjustment, self.iterations):
            monitor.record(cost, damping=adjustment.damping.value)
        residuals = term.residuals(adjustment.scene)
        pixel = term.sightings.normalization[0, 0]
        monitor.report["rms"] = float(np.sqrt(np.mean(residuals**2)) / pixel)
        monitor.report["noise"] = float(term.noise(residuals) / pixel)
        return term.estimate(adjustment.fit(monitor.rng)), monitor.summary(adjustment.stop)


class Adjustment:
    """Iterating over it takes steps and yields the cost, until there is a reason to `stop`."""

    def __init__(self, term: BundleTerm, scene: Scene, tolerance: float) -> None:
        self.term, self.tolerance = term, tolerance
        self.damping = Damping()
        self.stop = Stop.ITERATION_LIMIT
        self.noise = term.noise(term.residuals(scene))
        self.scene, self.cost = self._with_best_points(scene)

    def __iter__(self) -> Iterator[float]:
        while self.stop is Stop.ITERATION_LIMIT:
            ended = self._step()
            if not self._noise_changed() and ended:
                self.stop = ended
            yield self.cost

    def fit(self, rng: np.random.Generator) -> Fit:
        """The scene, with the errors that noise like its residuals would cause."""
        term = self.term
        outliers = term.outliers(term.residuals(self.scene), self.noise)
        residuals, system = self._linearized(0.0)
        noise = term.noise(term.residuals(self.scene))
        samples = np.zeros((ERROR_SAMPLES, len(self.scene.points), 3))
        shared_samples = np.zeros((ERROR_SAMPLES, len(self.scene.shared)))
        for damping in Damping(1e-10).trials():
            try:
                steps = system.solver(damping)
            except np.linalg.LinAlgError:
                continue
            for sample, shared in zip(samples, shared_samples, strict=True):
                errors = noise * rng.standard_normal(residuals.shape)
                priors = rng.standard_normal(len(shared)) / np.sqrt(term.shared_precision)
                cameras, shared[:], _ = steps(errors, priors)
                sample[:] = system.point_response(cameras, shared)
            break
        variances = noise**2 * np.einsum("pij,pkj->pik", system.roots, system.roots)
        return Fit(
            self.scene, variances, samples, np.sqrt((shared_samples**2).mean(axis=0)), outliers
        )

    def _step(self) -> Stop | None:
        term, scene = self.term, self.scene
        negligible = self.tolerance * self.cost + RESOLUTION * len(term.sightings.image)
        residuals, system = self._linearized(POINT_DAMPING * self.damping.value)
        for damping in self.damping.trials():
            try:
                cameras, shared, points = system.solver(damping)(residuals, scene.shared)
            except np.linalg.LinAlgError:
                continue
            moved = Scene(
                term.moved_cameras(scene.cameras, cameras), scene.points, scene.shared + shared
            )
            moved, cost = self._with_best_points(self._improved(moved, points)[0])
            gain = self.cost - cost
            if gain > 0:
                self.scene, self.cost = moved, cost
                self.damping.relax()
            if abs(gain) <= negligible:
                return Stop.CONVERGED
            if gain > 0:
                return None
        return Stop.STALLED

    def _linearized(self, point_damping: float) -> tuple[Array, CameraSystem]:
        residuals, by_points, by_cameras = self.term.jacobians(self.scene)
        roots = np.sqrt(self.term.losses(residuals, self.noise)[1])[:, None]
        by_points *= roots[..., None]
        by_cameras *= roots[..., None]
        precision = self.noise**2 * self.term.shared_precision
        system = CameraSystem(self.term.sightings, by_points, by_cameras, precision, point_damping)
        return roots * residuals, system

    def _with_best_points(self, scene: Scene) -> tuple[Scene, float]:
        """After a Gauss-Newton step of each point by itself, and the cost then."""
        sightings = self.term.sightings
        residuals, by_points = self.term.point_jacobians(scene)
        weights = self.term.losses(residuals, self.noise)[1]
        pulls = sightings.by_point(np.einsum("nij,ni->nj", by_points, weights[:, None] * residuals))
        roots = point_roots(sightings, by_points * np.sqrt(weights)[:, None, None])
        steps = -np.einsum("pij,pj->pi", roots, np.einsum("pji,pj->pi", roots, pulls))
        return self._improved(scene, steps, residuals)

    def _improved(
        self, scene: Scene, steps: Array, residuals: Array | None = None
    ) -> tuple[Scene, float]:
        """After those of the (P, 3) steps that lower their point's cost, and the cost then."""
        term = self.term
        moved = term.moved_points(scene, steps)
        before, after = (
            term.sightings.by_point(term.losses(errors, self.noise)[0])
            for errors in (
                term.residuals(scene) if residuals is None else residuals,
                term.residuals(moved),
            )
        )
        points = np.where((after < before)[:, None], moved.points, scene.points)
        prior = self.noise**2 * term.shared_precision @ scene.shared**2
        return replace(scene, points=points), float(np.fmin(before, after).sum() + prior)

    def _noise_changed(self) -> bool:
        """Follow the residuals down with the scale of a robust loss and the weight of a prior."""
        if self.term.problem.loss == "squared" and not len(self.scene.shared):
            return False
        noise = self.term.noise(self.term.residuals(self.scene))
        if noise > 0.95 * self.noise:
            return False
        self.noise, self.damping = noise, Damping(min(self.damping.value, 1.0))
        self.scene, self.cost = self._with_best_points(self.scene)
        return True


def _best_start(term: BundleTerm) -> Scene:
    """The term's only start, or the best of its starts and their variants on a few points."""
    if not term.ambiguous:
        return term.starts()[0]
    few = term.thinned(TRIAL_POINTS)

    def tried(scene: Scene) -> Scene:
        adjustment = Adjustment(few, scene, 1e-4)
        for _ in islice(adjustment, TRIAL_STEPS):
            pass
        return adjustment.scene

    def doubt(scene: Scene) -> float:
        return few.noise(few.residuals(scene)) * (1 + 10 * few.implausible(scene))

    def best_of(best: Scene, others: list[Scene]) -> Scene:
        for scene in others:
            if few.miss(scene) < HOPELESS * few.miss(best):
                best = min(best, tried(scene), key=doubt)
        return best

    first, *others = sorted(few.starts(), key=few.miss)
    best = best_of(tried(first), others)
    best = best_of(best, few.variants(best))
    return term.triangulated(best.cameras, best.shared)
