"""One subject's path under known cameras: from detections to points, for clips of any size."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.summary import Monitor
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.factors.reprojection import reprojection_errors
from nrsfm.scene.rig.objective import Objective
from nrsfm.scene.rig.recording import CONFIDENT
from nrsfm.scene.rig.sightings import Sightings
from nrsfm.scene.rig.triangulated import Triangulated
from nrsfm.scene.systems.points import PointCovariance

# A longer clip learns its priors on this many frames, in runs, and is then solved in chunks.
LEARNING_FRAMES, RUN, CHUNK, MARGIN = 800, 50, 400, 12
# The cost of a frame is cubic in its points, so more than this are solved in groups.
MOST_POINTS = 40


@dataclass(eq=False)
class Trajectory:
    """Attributes:
    shapes: (F, P, 3), NaN where the subject is absent and for points that nothing saw.
    deviations: (F, P).
    used: (C, F, P) booleans: the cameras that place each point.
    swapped: (C, F, P) booleans: the detections that were taken for the other side's.
    converged: whether every solve did.
    """

    shapes: Array
    deviations: Array
    used: Array
    swapped: Array
    converged: bool = True


@dataclass(frozen=True)
class Settings:
    """The solver's. `extra` holds the factors of plug-ins."""

    iterations: int
    tolerance: float
    extra: Sequence[Any] = ()


def solve_trajectory(seen: Sightings, settings: Settings, monitor: Monitor) -> Trajectory:
    size = seen.weights.shape
    found = Trajectory(
        np.full((*size[1:], 3), np.nan), np.full(size[1:], np.nan), *np.zeros((2, *size), bool)
    )
    if (start := Triangulated.of(seen, monitor.counter("triangulating"))) is None:
        return found
    found.swapped[:, start.rows] = start.swapped
    found.swapped &= seen.weights > 0
    detected = seen.weights.max(axis=0)[start.rows].max(axis=0) >= CONFIDENT
    for group in _groups(start.spans, np.flatnonzero(detected)):
        _solve_group(start, group, settings, monitor, found)
    return found


def _solve_group(
    start: Triangulated, points: Array, settings: Settings, monitor: Monitor, found: Trajectory
) -> None:
    """Solve some points, and write them to `found`."""
    sample = frames = np.arange(len(start.rows))
    if len(frames) > LEARNING_FRAMES:
        sample = np.unique(
            spread_indices(len(frames) - RUN + 1, LEARNING_FRAMES // RUN)[:, None] + np.arange(RUN)
        )
    learned = start.objective(sample, points, settings.extra)
    found.converged &= learned.minimize(settings.iterations, settings.tolerance, monitor)
    inflation = _inflation(learned)

    def solve(chunk: Chunk) -> bool:
        padded, inner, place = chunk
        objective, converged = learned, True
        if sample is not frames:
            objective = start.objective(frames[padded], points, settings.extra, learned)
            converged = objective.minimize(settings.iterations, settings.tolerance, like=learned)
        covariance, seen = objective.scene.covariance, objective.detections.seen
        assert isinstance(covariance, PointCovariance)
        at = np.ix_(start.rows[place], points)
        found.shapes[at] = objective.scene.shapes[inner]
        found.deviations[at] = np.sqrt(
            inflation * np.einsum("fpaa->fp", covariance.of_points()[inner])
        )
        used = np.zeros((len(found.used), *objective.scene.shapes.shape[:2]), bool)
        used[seen.camera, seen.frame, seen.track] = objective.detections.inliers
        found.used[:, at[0], at[1]] = used[:, inner]
        return converged

    chunks = overlapping_chunks(len(frames), len(frames) if sample is frames else CHUNK, MARGIN)
    found.converged &= all(map_chunks(solve, chunks, monitor.counter("smoothing")))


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


def _groups(spans: Array, points: Array) -> list[Array]:
    """The points in groups of neighbours, by halving along their longest extent."""
    if len(points) <= MOST_POINTS:
        return [points]
    apart = spans[np.ix_(points, points)]
    first, second = np.unravel_index(apart.argmax(), apart.shape)
    halves = np.array_split(points[np.argsort(apart[first] - apart[second])], 2)
    return [group for half in halves for group in _groups(spans, np.sort(half))]
