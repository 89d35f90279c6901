"""One subject's path under known cameras: from detections to points, for clips of any size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.observations import Observations
from nrsfm.core.skeleton import Skeleton
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.detections import Detections, Noise
from nrsfm.scene.factors.motion import Accelerations, Places
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.model import Camera, Scene
from nrsfm.scene.rig.consensus import Rays, apparent_spans, triangulate
from nrsfm.scene.rig.objective import MOTION_WEIGHT, Objective
from nrsfm.scene.rig.recording import CONFIDENT
from nrsfm.scene.rig.sides import swapped_sides
from nrsfm.scene.systems.points import PointCovariance

# A subject that no camera sees for more frames than this is absent, and is not guessed.
LONGEST_GAP = 15
# A longer clip learns its priors on this many frames, in runs, and is then solved in chunks.
LEARNING_FRAMES, RUN, CHUNK, MARGIN = 800, 50, 400, 15
# The cost of a frame is cubic in its points, so more than this are solved in groups.
MOST_POINTS = 40
# How far the start trusts a confident detection that no other camera can confirm.
LONE_TRUST = 0.3


@dataclass(frozen=True, eq=False)
class Sightings:
    """What C cameras saw of one subject in F frames.

    Attributes:
        xy: (C, F, P, 2).
        weights: (C, F, P) relative confidences, 0 where hidden.
        continuity: (F − 1,) 0 at a cut.
    """

    cameras: tuple[Camera, ...]
    xy: Array
    weights: Array
    continuity: Array
    skeleton: Skeleton

    def frames(self, which: Array) -> "Sightings":
        """These rising frames, with a cut wherever some are skipped."""
        continuity = self.continuity[which[:-1]] * (np.diff(which) == 1)
        return replace(
            self, xy=self.xy[:, which], weights=self.weights[:, which], continuity=continuity
        )

    def points(self, which: Array) -> "Sightings":
        skeleton = self.skeleton.among(which)
        return replace(
            self, xy=self.xy[:, :, which], weights=self.weights[:, :, which], skeleton=skeleton
        )

    def rays(self) -> Rays:
        """Those of the confident detections."""
        return Rays.of(
            self.cameras, self.xy, np.where(self.weights >= CONFIDENT, self.weights, 0.0)
        )


@dataclass(eq=False)
class Trajectory:
    """Attributes:
    shapes: (F, P, 3), NaN where the subject is absent and for points that nothing saw.
    deviations: (F, P).
    used: (C, F, P) booleans: the cameras that place each point.
    swapped: (C, F, P) booleans: the detections that were taken for the other side's.
    rested: whether every solve converged.
    """

    shapes: Array
    deviations: Array
    used: Array
    swapped: Array
    rested: bool = True


@dataclass(frozen=True)
class Limits:
    """The solver's settings. `record` takes each step's cost and change."""

    iterations: int
    tolerance: float
    record: Callable[[float, float], None]
    extra: Sequence[Any] = ()


def solve_trajectory(seen: Sightings, limits: Limits) -> Trajectory:
    _, frames, points = seen.weights.shape
    nothing = np.zeros(seen.weights.shape, bool)
    found = Trajectory(
        np.full((frames, points, 3), np.nan),
        np.full((frames, points), np.nan),
        nothing,
        nothing.copy(),
    )
    present = np.flatnonzero(_present(seen))
    if len(present) < 3:
        return found
    seen = seen.frames(present)
    rays = seen.rays()
    gap = rays.typical_gap()
    owners = swapped_sides(rays, len(present), seen.skeleton.symmetry, gap)
    if (swapped := (owners != np.arange(points)) & (seen.weights > 0)).any():
        xy = np.take_along_axis(seen.xy, owners[..., None], axis=2)
        seen = replace(seen, xy=xy, weights=np.take_along_axis(seen.weights, owners, axis=2))
        rays, found.swapped[:, present] = seen.rays(), swapped
    shapes, agreeing = triangulate(rays, gap)
    if not agreeing.any():
        return found
    start = _Start.of(
        seen, rays, shapes.reshape(-1, points, 3), agreeing.reshape(seen.weights.shape), gap
    )
    for group in _groups(start.spans, np.flatnonzero((seen.weights >= CONFIDENT).any(axis=(0, 1)))):
        _solve_group(seen.points(group), start.points(group), limits, found, present, group)
    return found


@dataclass(frozen=True, eq=False)
class _Start:
    """Triangulated points, with the others on their rays or between their neighbours in time.

    Attributes:
        shapes: (F, P, 3).
        trust: (C, F, P) in each detection.
        spans: (P, P) nearly the furthest that two points ever appear from each other.
        radius: the subject's.
    """

    shapes: Array
    trust: Array
    spans: Array
    radius: float
    noise: Noise

    @classmethod
    def of(
        cls, seen: Sightings, rays: Rays, shapes: Array, agreeing: Array, gap: float
    ) -> "_Start":
        placed = agreeing.sum(axis=0) > 0
        some = placed.any(axis=1)
        centres = _interpolated(
            np.nanmedian(np.where(some[:, None, None], shapes, 0.0), axis=1), some
        )
        offsets = shapes - centres[:, None]
        shapes = centres[:, None] + np.stack(
            [_interpolated(*each) for each in zip(offsets.swapaxes(0, 1), placed.T, strict=True)],
            axis=1,
        )
        confident = (rays.weights > 0).reshape(agreeing.shape)
        directions = rays.directions.reshape(*agreeing.shape, 3)
        alone = confident & (confident.sum(axis=0) == 1)
        for origin, direction, lone in zip(rays.origins, directions, alone, strict=True):
            shapes[lone] = origin + direction[lone] * np.linalg.norm(
                shapes[lone] - origin, axis=1, keepdims=True
            )
        ranges = np.linalg.norm(centres - rays.origins[:, None], axis=2)
        sample = spread_indices(len(shapes), 100)
        flat = np.where(
            confident[:, sample, :, None],
            directions[:, sample] * ranges[:, sample, None, None],
            np.nan,
        )
        # A subject of one point has no size. The noise stands in for it.
        blur = gap * np.median(ranges / rays.focals[:, None])
        radius = max(float(np.median(np.linalg.norm(offsets[placed], axis=1))), blur)
        spans = apparent_spans(flat.reshape(-1, *flat.shape[2:]), radius)
        noise = Noise.first(gap, radius * rays.focals / np.median(ranges, axis=1))
        return cls(shapes, np.where(agreeing, 1.0, LONE_TRUST * alone), spans, radius, noise)

    def points(self, which: Array) -> "_Start":
        return replace(
            self,
            shapes=self.shapes[:, which],
            trust=self.trust[..., which],
            spans=self.spans[np.ix_(which, which)],
        )

    def objective(
        self, whole: Sightings, frames: Array, extra: Sequence[Any], like: Objective | None = None
    ) -> Objective:
        """On some of the frames, with vague priors or with those of `like`."""
        part, points = whole.frames(frames), self.shapes.shape[1]
        seen = Observations.of(part.xy, part.weights)
        trust = self.trust[seen.camera, frames[seen.frame], seen.track]
        scene = Scene(self.shapes[frames], part.cameras)
        if like is None:
            least = (1e-5 * self.radius) ** 2
            bends = np.quantile((np.diff(scene.shapes, 2, axis=0) ** 2).mean(axis=2), 0.75) + least
            accelerations = Accelerations(
                np.eye(points) / bends, np.ones(0), np.ones(0), MOTION_WEIGHT, least
            )
        else:
            accelerations = like.accelerations
        near = np.unique(
            np.vstack([neighbours.nearest_pairs(self.spans, 2), part.skeleton.edges]), axis=0
        )
        return Objective(
            scene,
            self.radius,
            part.skeleton,
            Detections.of(seen, self.noise if like is None else like.detections.noise, trust),
            accelerations.on(scene, part.continuity),
            Places.near(near, self.spans[*near.T], points, 3 * self.radius),
            extra if like is None else like.extra,
        )


def _solve_group(
    seen: Sightings, start: _Start, limits: Limits, found: Trajectory, rows: Array, columns: Array
) -> None:
    """Solve some points, and write them to these rows and columns of `found`."""
    frames = np.arange(len(rows))
    sample = frames
    if len(frames) > LEARNING_FRAMES:
        sample = np.unique(
            spread_indices(len(frames) - RUN + 1, LEARNING_FRAMES // RUN)[:, None] + np.arange(RUN)
        )
    learned = start.objective(seen, sample, limits.extra)
    found.rested &= learned.minimize(limits.iterations, limits.tolerance, limits.record)
    inflation = _inflation(learned)

    def solve(chunk: Chunk) -> bool:
        padded, inner, place = chunk
        objective, rested = learned, True
        if sample is not frames:
            objective = start.objective(seen, frames[padded], limits.extra, learned)
            rested = objective.minimize(limits.iterations, limits.tolerance, limits.record, learned)
        covariance = objective.scene.covariance
        assert isinstance(covariance, PointCovariance)
        at = np.ix_(rows[place], columns)
        found.shapes[at] = objective.scene.shapes[inner]
        found.deviations[at] = np.sqrt(
            inflation * np.einsum("fpaa->fp", covariance.of_points()[inner])
        )
        used = seen.weights[:, padded] > 0
        used[used.copy()] = objective.detections.inliers
        found.used[:, at[0], at[1]] = used[:, inner]
        return rested

    chunks = overlapping_chunks(len(frames), len(frames) if sample is frames else CHUNK, MARGIN)
    found.rested &= all(map_chunks(solve, chunks))


def _inflation(objective: Objective) -> float:
    """The factor on variances that allows for errors which last: the smoother takes each frame's
    for a new one, and so averages away less than it believes."""
    detections, scene = objective.detections, objective.scene
    seen = detections.seen
    table = np.zeros((len(scene.cameras), *scene.shapes.shape[:2], 2))
    errors = reprojection_errors(scene, seen) * np.sqrt(detections.precisions)[:, None]
    table[seen.camera, seen.frame, seen.track] = errors
    lasting = np.clip(
        np.vdot(table[:, 1:], table[:, :-1]) / (np.vdot(table, table) + 1e-300), 0, 0.85
    )
    return float((1 + lasting) / (1 - lasting))


def _present(seen: Sightings) -> Array:
    """(F,) booleans: the frames that show the subject, and the short gaps between them."""
    confident = seen.weights.max(axis=0) >= CONFIDENT
    shown = np.flatnonzero(confident.sum(axis=1) >= min(3, max(confident.sum(axis=1).max(), 1)))
    present = np.zeros(len(confident), bool)
    present[shown] = True
    for first, last in zip(
        shown[:-1][np.diff(shown) > 1], shown[1:][np.diff(shown) > 1], strict=True
    ):
        present[first:last] |= last - first <= LONGEST_GAP + 1 and seen.continuity[first:last].all()
    return present


def _interpolated(values: Array, known: Array) -> Array:
    """(F, 3) values, with those that are not known taken from the frames around, or else 0."""
    if not known.any():
        return np.zeros(values.shape)
    frames = np.arange(len(values))
    return np.column_stack([np.interp(frames, frames[known], axis) for axis in values[known].T])


def _groups(spans: Array, points: Array) -> list[Array]:
    """The points in groups of neighbours, by halving along their longest extent."""
    if len(points) <= MOST_POINTS:
        return [points]
    apart = spans[np.ix_(points, points)]
    first, second = np.unravel_index(apart.argmax(), apart.shape)
    halves = np.array_split(points[np.argsort(apart[first] - apart[second])], 2)
    return [group for half in halves for group in _groups(spans, np.sort(half))]
