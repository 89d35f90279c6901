"""Bundle adjustment of fixed cameras on a subject that moves.

The objective has the reprojection errors of a sample of poses, the changes in the lengths of their
bones, the differences between left and right bones, and weak priors on lenses that are not known,
all under Cauchy losses. Bones settle what two views leave loose: the angle between long lenses, the
focal lengths, and which of the two solutions of a nearly flat scene is right. Each pose's points
are eliminated by a Schur complement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.triangulation import nearest_points
from nrsfm.optim.levenberg import LevenbergMarquardt, Step
from nrsfm.optim.robust import losses, reweights
from nrsfm.scene.factors.pairs import Spans
from nrsfm.scene.factors.reprojection import linearized_errors, reprojection_errors
from nrsfm.scene.model import Camera, Scene
from nrsfm.scene.rig.bones import Bones
from nrsfm.scene.rig.consensus import Rays
from nrsfm.scene.rig.parameters import FOCAL, LENS, OFFSET, WIDTH, Freedom, lens_parameters, stepped
from nrsfm.scene.rig.sample import Sample
from nrsfm.scene.systems.points import PointSystem

# The scale of the Cauchy losses, in standard deviations.
CAUCHY = 1.0
# The standard deviation of the logarithm of a subject's extent along one axis, beside the others.
EXTENT_SPREAD = 0.35


@dataclass(frozen=True, eq=False)
class Fit:
    """A scene of the sample's poses, the (E, S) log lengths of each subject's bones, and the (K,)
    amounts of the drifts."""

    scene: Scene
    lengths: Array
    drifts: Array


class Adjustment:
    """The objective on one sample.

    Args:
        noise: a detection's standard deviation in pixels.
        drifts: (N, 2, K) ways in which the detections may have moved, by amounts to be found.
    """

    def __init__(
        self,
        sample: Sample,
        freedom: Freedom,
        bones: Bones,
        noise: Array | float,
        drifts: Array | None = None,
    ) -> None:
        self.sample, self.freedom, self.bones = sample, freedom, bones
        self.noise = np.broadcast_to(noise, len(sample.seen))[:, None]
        self._drifts = np.zeros((len(sample.seen), 2, 0)) if drifts is None else drifts
        seen = sample.seen
        self._speeds = sample.speeds[seen.camera, seen.frame, seen.track]
        self._bone_weights = bones.weights(sample)
        self._priors, self._twins = freedom.priors(), bones.twins(sample)

    def run(
        self, cameras: Sequence[Camera], steps: int, tolerance: float = 1e-4
    ) -> LevenbergMarquardt[Fit]:
        scene = triangulated(self.sample, cameras)
        lengths = self.bones.log_lengths(self.sample, scene)
        start = Fit(scene, lengths, np.zeros(self._drifts.shape[2]))
        return LevenbergMarquardt(
            self._linearize, start, self.cost(start), tolerance, 1e-9, 1e-3
        ).run(steps)

    def cost(self, fit: Fit) -> float:
        scene, seen = fit.scene, self.sample.seen
        errors = (reprojection_errors(scene, seen) + self._shifts(fit)) / self.noise
        squares = np.einsum("na,na->n", errors, errors)
        # A point behind a camera has an image too, but no camera saw it.
        depths = np.stack([camera.seen(scene.shapes)[..., 2] for camera in scene.cameras])
        squares[depths[seen.camera, seen.frame, seen.track] <= 0] += 1e4
        stretches = self._stretches(fit, Spans.of(self.bones.ends, scene))
        return float(
            seen.weight @ losses("cauchy", squares, CAUCHY)
            + np.vdot(self._bone_weights, losses("cauchy", stretches**2, CAUCHY))
            + losses("cauchy", self._prior_errors(scene) ** 2, CAUCHY).sum()
            + losses("cauchy", (self._twins @ fit.lengths.ravel()) ** 2, 2 * CAUCHY).sum()
            + np.sum(self._flatness(scene)[0] ** 2)
        )

    def deviations(self, fit: Fit, anchor: int) -> Array:
        """(C, WIDTH) standard deviations, with one camera's pose and the scene's size held."""
        normal, _, scales, _ = self._reduced(fit)
        free = np.flatnonzero(self.freedom.free)
        normal = normal + np.diag(1e-10 * scales)
        held = np.flatnonzero((free // WIDTH == anchor) & (free % WIDTH < FOCAL))
        if len(held) and len(self.bones.ends):
            held = np.append(held, len(free) + scales[len(free) :].argmax())
        normal[held, held] += 1e6 * scales[held]
        found = np.zeros(self.freedom.free.size)
        found[free] = np.sqrt(np.abs(np.diag(np.linalg.inv(normal))[: len(free)]))
        return found.reshape(-1, WIDTH)

    def _shifts(self, fit: Fit) -> Array:
        """(N, 2) what the drifts add to the errors, and the clocks as they leave the sample's."""
        shifts = [
            c.clock.offset - own.offset
            for c, own in zip(fit.scene.cameras, self.sample.clocks, strict=True)
        ]
        delays = self._speeds * np.array(shifts)[self.sample.seen.camera, None]
        return delays + np.tensordot(self._drifts, fit.drifts, 1)

    def _stretches(self, fit: Fit, spans: Spans) -> Array:
        """(E, M) in standard deviations."""
        return (np.log(spans.lengths) - fit.lengths[:, self.sample.subjects]) / self.bones.spreads[
            :, None
        ]

    def _flatness(self, scene: Scene) -> tuple[Array, Array]:
        """(3,) standard errors of the poses' log extents from being equal, and their (3, M, 3P)
        slopes by the points. Where nothing else decides, a subject is as deep as it is wide."""
        weights = self.sample.shares[..., None] * (self.sample.weights.sum(axis=0) > 0)[..., None]
        centres = (weights * scene.shapes).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
        away = scene.shapes - centres[:, None]
        values, axes = np.linalg.eigh(np.tensordot(weights * away, away, ((0, 1), (0, 1))))
        values += 1e-4 * values.sum() + 1e-300
        slopes = np.einsum("mpk,ak->kmap", weights * (away @ axes) / values, axes)
        errors, slopes = np.log(values) / (2 * EXTENT_SPREAD), slopes / EXTENT_SPREAD
        return errors - errors.mean(), (slopes - slopes.mean(axis=0)).reshape(3, len(away), -1)

    def _prior_errors(self, scene: Scene) -> Array:
        return self._priors[0] @ lens_parameters(scene.cameras).ravel() - self._priors[1]

    def _linearize(self, fit: Fit) -> Step[Fit]:
        normal, gradient, scales, responses = self._reduced(fit)
        free, shapes = self.freedom.free, fit.scene.shapes

        def step(damping: float) -> tuple[Fit, float]:
            change = -np.linalg.solve(normal + np.diag((1e-2 * damping + 1e-10) * scales), gradient)
            steps = np.zeros(free.shape)
            steps[free], drifts, lengths = np.split(
                change, np.cumsum([free.sum(), len(fit.drifts)])
            )
            moves = responses @ np.append(change, 1 / (1 + damping))
            cameras = tuple(map(stepped, fit.scene.cameras, steps))
            scene = Scene(shapes - moves.reshape(len(shapes), 3, -1).mT, cameras)
            moved = Fit(
                scene, fit.lengths + lengths.reshape(fit.lengths.shape), fit.drifts + drifts
            )
            return moved, self.cost(moved)

        return step

    def _reduced(self, fit: Fit) -> tuple[Array, Array, Array, Array]:
        """The normal matrix and the gradient in the K free parameters and lengths, the diagonal
        before the points were eliminated, and the (M·3P, K + 1) responses of the points."""
        poses, points, _ = fit.scene.shapes.shape
        system = PointSystem(poses, points)
        free = np.append(self.freedom.free, np.ones(len(fit.drifts), bool))
        count = int(free.sum())
        # How the points are tied to the parameters and the lengths, and then their gradient.
        border = np.zeros((poses, 3, points, count + fit.lengths.size + 1))
        normal, gradient = self._add_detections(fit, system, border)
        stiffness, pulls = self._add_bones(fit, system, border[..., count:-1])
        border[..., -1] = system.gradient.mT
        normal = np.pad(normal[np.ix_(free, free)], (0, stiffness.size))
        uneven = self._twins @ fit.lengths.ravel()
        weighted = self._twins.T * reweights("cauchy", uneven**2, 2 * CAUCHY)
        normal[count:, count:] += np.diag(stiffness.ravel()) + weighted @ self._twins
        pulls = pulls.ravel() + weighted @ uneven
        responses = system.solve_frames(border, 1e-6).reshape(-1, border.shape[3])
        taken = (border.reshape(responses.shape).T @ responses)[:-1]
        # This prior is too weak to move a point, so it acts through the points' responses.
        flatness, slopes = self._flatness(fit.scene)
        slopes = -(slopes.reshape(3, -1) @ responses)[:, :-1]
        taken -= slopes.T @ np.column_stack([slopes, flatness])
        scales = np.diag(normal) + 1e-9 * np.trace(normal) / max(len(normal), 1) + 1e-300
        return (
            normal - taken[:, :-1],
            np.append(gradient[free], pulls) - taken[:, -1],
            scales,
            responses,
        )

    def _add_detections(self, fit: Fit, system: PointSystem, border: Array) -> tuple[Array, Array]:
        """Fills the border's first columns. Returns the cameras' normal matrix and gradient."""
        scene, seen, count = fit.scene, self.sample.seen, len(fit.scene.cameras)
        moving = bool(self.freedom.free[:, :OFFSET].any())
        found = linearized_errors(scene, seen, by_cameras=moving)
        errors = (found.residuals + self._shifts(fit)) / self.noise
        roots = np.sqrt(seen.weight * reweights("cauchy", (errors**2).sum(axis=1), CAUCHY))[:, None]
        errors, roots = errors * roots, (roots / self.noise)[..., None]
        by_points = found.by_points * roots
        across = np.ascontiguousarray(by_points.mT)
        pulls = np.einsum("nab,na->nb", by_points, errors)
        system.add_points(seen.frame, seen.track, pulls, across @ by_points)

        rows: Array = np.zeros((len(self._priors[0]), count, WIDTH))
        rows[..., LENS] = self._priors[0].reshape(-1, count, 5)
        rows = np.pad(rows.reshape(-1, count * WIDTH), ((0, 0), (0, len(fit.drifts))))
        away = self._prior_errors(scene)
        weighted = rows.T * reweights("cauchy", away**2, CAUCHY)
        normal, gradient = weighted @ rows, weighted @ away
        unknowns = np.append(
            np.flatnonzero(self.freedom.free), count * WIDTH + np.arange(len(fit.drifts))
        )
        for camera, part in enumerate(seen.by_camera):
            own = np.zeros((part.stop - part.start, 2, WIDTH))
            own[..., OFFSET] = self._speeds[part]
            if found.by_cameras is not None:
                own[..., :OFFSET] = found.by_cameras[part]
                own[..., FOCAL] += own[..., 5] * scene.cameras[camera].translations[0, 2]
            own = np.dstack([own[..., self.freedom.free[camera]], self._drifts[part]]) * roots[part]
            columns = np.flatnonzero((unknowns // WIDTH == camera) | (unknowns >= count * WIDTH))
            frames, tracks = seen.frame[part, None], seen.track[part, None]
            border[frames, :, tracks, columns] += (across[part] @ own).mT
            own, at = own.reshape(2 * len(own), len(columns)), unknowns[columns]
            normal[np.ix_(at, at)] += own.T @ own
            gradient[at] += own.T @ errors[part].ravel()
        return normal, gradient

    def _add_bones(self, fit: Fit, system: PointSystem, border: Array) -> tuple[Array, Array]:
        """Fills the border's E·S columns. Returns the lengths' (E, S) curvatures and gradient."""
        ends, subjects, spans = (
            self.bones.ends,
            self.sample.subjects,
            Spans.of(self.bones.ends, fit.scene),
        )
        stretches = self._stretches(fit, spans)
        weights = (
            self._bone_weights
            * reweights("cauchy", stretches**2, CAUCHY)
            / self.bones.spreads[:, None] ** 2
        )
        changes = stretches * self.bones.spreads[:, None]
        system.add_distances(
            ends, spans.directions, weights / spans.lengths**2, changes * spans.lengths
        )
        bones, poses = np.indices(weights.shape)
        columns = bones * fit.lengths.shape[1] + subjects
        for end, sign in zip(ends.T, (-1, 1), strict=True):
            ties = sign * weights / spans.lengths * spans.directions
            border[poses, :, end[:, None], columns] = ties.transpose(1, 2, 0)
        members = subjects[:, None] == np.arange(fit.lengths.shape[1])
        return weights @ members, -(weights * changes) @ members


def triangulated(sample: Sample, cameras: Sequence[Camera]) -> Scene:
    """The sample's points under these cameras. Those that no two of them see lie in the middle."""
    rays = Rays.of(cameras, sample.xy, sample.weights)
    placed = np.count_nonzero(rays.weights, axis=0) > 1
    weights = rays.weights
    for _ in range(1 if len(cameras) == 2 else 3):
        points = nearest_points(rays.origins, rays.directions, weights)
        misses = np.where(rays.weights > 0, rays.misses(points), 0.0)
        scale = 2 * np.median(misses[:, placed][rays.weights[:, placed] > 0]) + 1e-12
        weights = rays.weights * (reweights("cauchy", misses**2, scale) + 1e-6)
    points[~placed] = np.median(points[placed], axis=0)
    return Scene(points.reshape(*sample.shares.shape, 3), tuple(cameras))


def centred(sample: Sample, cameras: Sequence[Camera]) -> list[Camera]:
    """The same cameras in a world with the points about its origin, and their spread as its unit.

    Cameras turn about the origin, so that is where their steps are best conditioned.
    """
    points = triangulated(sample, cameras).shapes[sample.weights.any(axis=0)]
    middle = np.median(points, axis=0)
    unit = np.median(np.linalg.norm(points - middle, axis=1)) or 1.0
    return [replace(camera, translations=camera.seen(middle)[None] / unit) for camera in cameras]
