"""Bundle adjustment of fixed cameras on a subject that moves.

The objective has the reprojection errors of a sample of poses, the changes in the lengths of their
bones, and weak priors on lenses that are not known, all under Cauchy losses. Bones settle what two
views leave loose: the angle between long lenses, the focal lengths, and which of the two solutions
of a nearly flat scene is right. Each pose's points are eliminated by a Schur complement.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.geometry.triangulation import nearest_points
from nrsfm.optim.levenberg import LevenbergMarquardt, Step
from nrsfm.optim.robust import losses, reweights
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.pairs import Spans
from nrsfm.scene.factors.reprojection import linearized_errors, reprojection_errors
from nrsfm.scene.model import Camera, Scene
from nrsfm.scene.rig.consensus import Rays
from nrsfm.scene.rig.sample import Sample
from nrsfm.scene.systems.points import PointSystem

# A camera's parameters: a turn, a shift, the five of its lens, and its clock's offset.
TURN, POSE, FOCAL, CENTRE, K1, LENS, OFFSET, WIDTH = (
    slice(3),
    slice(6),
    6,
    slice(7, 9),
    9,
    slice(6, 11),
    11,
    12,
)
# The scale of the Cauchy losses, in standard deviations.
CAUCHY = 1.0
# By what share a bone's length varies: as is assumed at first, and at the least.
USUAL_STRAIN, LEAST_STRAIN = 0.05, 0.02
# Standard deviations of a lens's parameters about the guess, with the principal point's as a share
# of the focal length. Cameras with one image size are often of one make, and then differ by less.
LENS_SPREAD = np.array([0.7, 0.01, 0.01, 0.15, 0.05])
UNKNOWN_CENTRE = 0.1
SAME_MAKE = np.array([0.07, 0.02, 0.02, 0.04, 0.02])
# The standard deviation of the logarithm of a subject's extent along one axis, beside the others.
EXTENT_SPREAD = 0.35


@dataclass(frozen=True, eq=False)
class Freedom:
    """What is to be found, and what is believed of it.

    Attributes:
        free: (C, WIDTH) booleans.
        guesses: (C, 5) the lenses' parameters that the priors centre on.
        sizes: (C, 2) of the images, NaN where unknown.
    """

    free: Array
    guesses: Array
    sizes: Array

    def cameras(self, which: Sequence[int]) -> "Freedom":
        return Freedom(*(part[list(which)] for part in (self.free, self.guesses, self.sizes)))

    def only(self, *parameters: slice | int) -> "Freedom":
        kept = np.zeros(WIDTH, bool)
        for each in parameters:
            kept[each] = True
        return replace(self, free=self.free & kept)

    def priors(self) -> tuple[Array, Array]:
        """A (R, 5C) and b (R,), for which A θ − b are standard errors of all lenses' θ."""
        count, free = len(self.free), self.free[:, LENS]
        spreads = np.tile(LENS_SPREAD, (count, 1))
        spreads[np.isnan(self.sizes[:, 0]), 1:3] = UNKNOWN_CENTRE
        pixels = np.where([0, 1, 1, 0, 0], np.exp(self.guesses[:, :1]), 1.0)
        spreads *= pixels
        each = np.eye(5 * count).reshape(count, 5, -1)
        rows, targets = [(each / spreads[..., None])[free]], (self.guesses / spreads)[free]
        makes = np.nan_to_num(np.sort(self.sizes, axis=1))
        for a, b in combinations(range(count), 2):
            if (makes[a] == makes[b]).all():
                others = np.sqrt((makes == makes[a]).all(axis=1).sum() / 2)
                # A known size has already placed the principal point, upright or on its side.
                tied = free[a] & free[b] & ~(np.array([0, 1, 1, 0, 0], bool) & makes[a].any())
                rows.append(((each[a] - each[b]) / (others * SAME_MAKE * pixels[a])[:, None])[tied])
        matrix = np.concatenate(rows)
        return matrix, np.pad(targets, (0, len(matrix) - len(targets)))


@dataclass(frozen=True, eq=False)
class Bones:
    """Attributes:
    ends: (E, 2).
    strains: (E,) by what share each one's length varies.
    """

    ends: Array
    strains: Array

    @classmethod
    def assumed(cls, sample: Sample) -> "Bones":
        return cls(sample.bones, np.full(len(sample.bones), USUAL_STRAIN))

    @classmethod
    def measured(cls, sample: Sample, scene: Scene) -> "Bones":
        """The sample's and each point's steadiest pairs, as they are in triangulated points."""
        count = scene.shapes.shape[1]
        ends = np.column_stack(np.triu_indices(count, 1))
        logs, weights = np.log(Spans.of(ends, scene).lengths), _bone_weights(sample, ends)
        changes = np.abs(logs - _medians(logs, weights, sample.subjects)[:, sample.subjects])
        strains = 1.5 * _medians(changes, weights, np.zeros_like(sample.subjects))[:, 0]
        # A pair that is seen in few poses may be steady by chance.
        views = weights.sum(axis=1)
        table = np.zeros((count, count))
        table[*ends.T] = np.sqrt((views * strains**2 + USUAL_STRAIN**2) / (views + 1)) + (
            views == 0
        )
        table += table.T
        ends = np.unique(np.vstack([sample.bones, neighbours.nearest_pairs(table, 1)]), axis=0)
        return cls(ends, np.maximum(table[*ends.T], LEAST_STRAIN))


@dataclass(frozen=True, eq=False)
class Fit:
    """A scene of the sample's poses, and the (E, S) log lengths of each subject's bones."""

    scene: Scene
    lengths: Array


class Adjustment:
    """The objective on one sample, with `noise` as a detection's standard deviation in pixels."""

    def __init__(
        self, sample: Sample, freedom: Freedom, bones: Bones, noise: Array | float
    ) -> None:
        self.sample, self.freedom, self.bones, self.noise = (
            sample,
            freedom,
            bones,
            np.broadcast_to(noise, len(sample.seen))[:, None],
        )
        seen = sample.seen
        self._speeds = sample.speeds[seen.camera, seen.frame, seen.track]
        self._bone_weights = _bone_weights(sample, bones.ends)
        self._priors = freedom.priors()

    def run(
        self, cameras: Sequence[Camera], steps: int, tolerance: float = 1e-4
    ) -> LevenbergMarquardt[Fit]:
        scene = triangulated(self.sample, cameras)
        logs = np.log(Spans.of(self.bones.ends, scene).lengths)
        start = Fit(scene, _medians(logs, self._bone_weights, self.sample.subjects))
        return LevenbergMarquardt(
            self._linearize, start, self.cost(start), tolerance, 1e-9, 1e-3
        ).run(steps)

    def cost(self, fit: Fit) -> float:
        scene, seen = fit.scene, self.sample.seen
        errors = self.errors(scene) / self.noise
        squares = np.einsum("na,na->n", errors, errors)
        # A point behind a camera has an image too, but no camera saw it.
        depths = np.stack([camera.seen(scene.shapes)[..., 2] for camera in scene.cameras])
        squares[depths[seen.camera, seen.frame, seen.track] <= 0] += 1e4
        strains = self._strains(fit, Spans.of(self.bones.ends, scene))
        return float(
            seen.weight @ losses("cauchy", squares, CAUCHY)
            + np.vdot(self._bone_weights, losses("cauchy", strains**2, CAUCHY))
            + losses("cauchy", self._prior_errors(scene) ** 2, CAUCHY).sum()
            + np.sum(self._flatness(scene)[0] ** 2)
        )

    def errors(self, scene: Scene) -> Array:
        """(N, 2) in pixels."""
        return reprojection_errors(scene, self.sample.seen) + self._delays(scene)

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

    def _delays(self, scene: Scene) -> Array:
        """(N, 2) how far the detections move as the clocks leave those of the sample."""
        shifts = [
            c.clock.offset - own.offset
            for c, own in zip(scene.cameras, self.sample.clocks, strict=True)
        ]
        return self._speeds * np.array(shifts)[self.sample.seen.camera, None]

    def _strains(self, fit: Fit, spans: Spans) -> Array:
        """(E, M) in standard deviations."""
        return (np.log(spans.lengths) - fit.lengths[:, self.sample.subjects]) / self.bones.strains[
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
            steps[free] = change[: free.sum()]
            moves = responses[..., :-1] @ change + responses[..., -1] / (1 + damping)
            cameras = tuple(map(_moved, fit.scene.cameras, steps))
            scene = Scene(shapes - moves.reshape(len(shapes), 3, -1).mT, cameras)
            moved = Fit(scene, fit.lengths + change[free.sum() :].reshape(fit.lengths.shape))
            return moved, self.cost(moved)

        return step

    def _reduced(self, fit: Fit) -> tuple[Array, Array, Array, Array]:
        """The normal matrix and the gradient in the K free parameters and lengths, the diagonal
        before the points were eliminated, and the (M, 3P, K + 1) responses of the points."""
        poses, points, _ = fit.scene.shapes.shape
        system, free = PointSystem(poses, points), self.freedom.free.ravel()
        by_cameras, normal, gradient = self._add_detections(fit.scene, system)
        by_lengths, stiffness, pulls = self._add_bones(fit, system)
        normal = np.pad(normal[np.ix_(free, free)], (0, stiffness.size))
        normal[np.diag_indices(len(normal))] += np.append(np.zeros(free.sum()), stiffness)
        border = np.concatenate(
            [by_cameras[..., free], by_lengths, system.gradient.mT[..., None]], axis=3
        )
        border = border.reshape(poses, 3 * points, -1)
        blocks = system.within_frames().reshape(poses, 3 * points, -1)
        diagonal = np.einsum("mii->mi", blocks)
        diagonal += 1e-6 * diagonal.mean() + 1e-300
        responses = np.linalg.solve(blocks, border)
        taken = np.tensordot(border[..., :-1], responses, ((0, 1), (0, 1)))
        # This prior is too weak to move a point, so it acts through the points' responses.
        flatness, slopes = self._flatness(fit.scene)
        slopes = -np.tensordot(slopes, responses[..., :-1], 2)
        taken -= slopes.T @ np.column_stack([slopes, flatness])
        scales = np.diag(normal) + 1e-9 * np.trace(normal) / max(len(normal), 1) + 1e-300
        return (
            normal - taken[:, :-1],
            np.append(gradient[free], pulls) - taken[:, -1],
            scales,
            responses,
        )

    def _add_detections(self, scene: Scene, system: PointSystem) -> tuple[Array, Array, Array]:
        """Returns the (M, 3, P, C·WIDTH) coupling, and the cameras' normal matrix and gradient."""
        seen, count = self.sample.seen, len(scene.cameras)
        found = linearized_errors(scene, seen, by_cameras=True)
        assert found.by_cameras is not None
        errors = (found.residuals + self._delays(scene)) / self.noise
        roots = np.sqrt(seen.weight * reweights("cauchy", (errors**2).sum(axis=1), CAUCHY))[:, None]
        by_cameras = np.dstack([found.by_cameras, self._speeds])
        distances = np.array([camera.translations[0, 2] for camera in scene.cameras])
        by_cameras[..., FOCAL] += by_cameras[..., 5] * distances[seen.camera, None]
        by_points, by_cameras = (
            a * (roots / self.noise)[..., None] for a in (found.by_points, by_cameras)
        )
        errors *= roots
        pulls = np.einsum("nab,na->nb", by_points, errors)
        system.add_points(seen.frame, seen.track, pulls, by_points.mT @ by_points)
        coupling = np.zeros((len(scene.shapes), 3, scene.shapes.shape[1], count, WIDTH))
        coupling[seen.frame, :, seen.track, seen.camera] = by_points.mT @ by_cameras

        rows: Array = np.zeros((len(self._priors[0]), count, WIDTH))
        rows[..., LENS] = self._priors[0].reshape(-1, count, 5)
        rows, away = rows.reshape(-1, count * WIDTH), self._prior_errors(scene)
        weighted = rows.T * reweights("cauchy", away**2, CAUCHY)
        normal, gradient = weighted @ rows, weighted @ away
        for camera, part in enumerate(seen.by_camera):
            own, at = (
                by_cameras[part].reshape(-1, WIDTH),
                slice(camera * WIDTH, (camera + 1) * WIDTH),
            )
            normal[at, at] += own.T @ own
            gradient[at] += own.T @ errors[part].ravel()
        return coupling.reshape(*coupling.shape[:3], -1), normal, gradient

    def _add_bones(self, fit: Fit, system: PointSystem) -> tuple[Array, Array, Array]:
        """Returns the (M, 3, P, E·S) coupling, and the lengths' (E, S) curvatures and gradient."""
        ends, subjects, spans = (
            self.bones.ends,
            self.sample.subjects,
            Spans.of(self.bones.ends, fit.scene),
        )
        strains = self._strains(fit, spans)
        weights = (
            self._bone_weights
            * reweights("cauchy", strains**2, CAUCHY)
            / self.bones.strains[:, None] ** 2
        )
        changes = strains * self.bones.strains[:, None]
        system.add_distances(
            ends, spans.directions, weights / spans.lengths**2, changes * spans.lengths
        )
        coupling = np.zeros((len(subjects), 3, fit.scene.shapes.shape[1], *fit.lengths.shape))
        bones, poses = np.indices(weights.shape)
        for end, sign in zip(ends.T, (-1, 1), strict=True):
            ties = sign * weights / spans.lengths * spans.directions
            coupling[poses, :, end[:, None], bones, subjects] = ties.transpose(1, 2, 0)
        members = subjects[:, None] == np.arange(fit.lengths.shape[1])
        return (
            coupling.reshape(*coupling.shape[:3], -1),
            weights @ members,
            -(weights * changes) @ members,
        )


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


def lens_parameters(cameras: Sequence[Camera]) -> Array:
    """(C, 5) in the order of a `Pinhole`'s steps."""
    lenses: list[Any] = [camera.lens for camera in cameras]
    return np.array(
        [[np.log(abs(k.intrinsics[0, 0])), *k.intrinsics[:2, 2], *k.distortion[:2]] for k in lenses]
    )


def _moved(camera: Camera, step: Array) -> Camera:
    """A longer lens also steps back, so that the subject keeps its size in the image."""
    step[FOCAL] = np.clip(step[FOCAL], -1, 1)
    camera = camera.moved(step[None, POSE])
    return replace(
        camera,
        translations=camera.translations * [1.0, 1.0, np.exp(step[FOCAL])],
        lens=camera.lens.moved(step[LENS]) if step[LENS].any() else camera.lens,
        clock=replace(camera.clock, offset=camera.clock.offset + step[OFFSET]),
    )


def _bone_weights(sample: Sample, ends: Array) -> Array:
    """(E, M): 0 unless two cameras see both ends."""
    shares = (sample.shares * sample.weights.any(axis=0)).T
    return np.minimum(shares[ends[:, 0]], shares[ends[:, 1]])


def _medians(values: Array, weights: Array, subjects: Array) -> Array:
    """(E, S) weighted medians of (E, M) values, over each subject's poses."""
    order = np.argsort(values, axis=1)
    values, weights = (np.take_along_axis(part, order, axis=1) for part in (values, weights))
    totals = np.cumsum(
        weights * (subjects[order] == np.arange(subjects.max() + 1)[:, None, None]), axis=2
    )
    return np.take_along_axis(values, (totals >= totals[..., -1:] / 2).argmax(axis=2).T, axis=1)
