"""Where a subject's solve starts: its points triangulated frame by frame, with the gaps filled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.observations import Observations
from nrsfm.core.summary import Counter
from nrsfm.optim.chunks import Chunk, map_chunks, overlapping_chunks
from nrsfm.scene.factors import neighbours
from nrsfm.scene.factors.detections import Detections, Noise
from nrsfm.scene.factors.motion import Accelerations, Places
from nrsfm.scene.model import Scene
from nrsfm.scene.rig.consensus import apparent_spans, triangulate
from nrsfm.scene.rig.objective import MOTION_WEIGHT, Objective
from nrsfm.scene.rig.recording import CONFIDENT
from nrsfm.scene.rig.sides import swapped_sides
from nrsfm.scene.rig.sightings import Sightings

# Frames that are triangulated at once, which bounds the memory, and those around them that help
# to tell which camera has swapped left and right.
BLOCK, CONTEXT = 3000, 100
# Frames on which the noise and the subject's size are measured.
MEASURED = 300
# How far the start trusts a confident detection that no other camera can confirm.
LONE_TRUST = 0.3
# If triangulation places this share of the points, the depths need one rough step less.
MOSTLY_PLACED = 0.9


@dataclass(frozen=True, eq=False)
class Triangulated:
    """The F frames that show a subject.

    Attributes:
        seen: the whole clip.
        rows: (F,) those frames in it.
        shapes: (F, P, 3), interpolated where no two cameras agree.
        agreeing: (C, F, P) booleans: the detections that place each point.
        swapped: (C, F, P) booleans: where left and right are to be exchanged.
        spans: (P, P) nearly the furthest that two points ever appear from each other.
        radius: the subject's.
    """

    seen: Sightings
    rows: Array
    shapes: Array
    agreeing: Array
    swapped: Array
    spans: Array
    radius: float
    noise: Noise

    @classmethod
    def of(cls, seen: Sightings, advance: Counter | None = None) -> "Triangulated | None":
        """None if the subject is hardly there, or no two cameras ever agree on it."""
        if len(rows := seen.present()) < 3:
            return None
        shown = np.flatnonzero((np.count_nonzero(seen.weights[:, rows] >= CONFIDENT, 0) > 1).any(1))
        if not len(shown):
            return None
        sample = shown[spread_indices(len(shown), MEASURED)]
        gap = seen.frames(rows[sample]).rays().typical_gap()
        shapes, agreeing, swapped = _in_blocks(seen, rows, gap, advance)
        placed: Array = agreeing.sum(axis=0) > 0
        if not placed.any():
            return None
        some = placed.max(axis=1)
        centres = _interpolated(
            np.nanmedian(np.where(some[:, None, None], shapes, 0.0), axis=1), some
        )
        offsets = shapes - centres[:, None]
        for point, known in enumerate(placed.T):
            shapes[:, point] = centres + _interpolated(offsets[:, point], known)

        rays = seen.frames(rows[sample]).unswapped(swapped[:, sample]).rays()
        ranges = np.linalg.norm(centres[sample] - rays.origins[:, None], axis=2)
        flat = np.where(rays.weights[..., None] > 0, rays.directions, np.nan)
        flat = flat.reshape(*ranges.shape, -1, 3) * ranges[..., None, None]
        # A subject of one point has no size. The noise stands in for it.
        blur = gap * np.median(ranges / rays.focals[:, None])
        radius = max(float(np.median(np.linalg.norm(offsets[placed], axis=1))), blur)
        spans = apparent_spans(np.concatenate(flat[:, spread_indices(len(sample), 100)]), radius)
        noise = Noise.first(gap, radius * rays.focals / np.median(ranges, axis=1))
        return cls(seen, rows, shapes, agreeing, swapped, spans, radius, noise)

    def objective(
        self, frames: Array, points: Array, extra: Sequence[Any], like: Objective | None = None
    ) -> Objective:
        """On some of the frames and points, with vague priors or with those of `like`."""
        part = self.seen.frames(self.rows[frames]).unswapped(self.swapped[:, frames]).points(points)
        confident = part.weights >= CONFIDENT
        alone = confident & (confident.sum(axis=0) == 1)
        scene = Scene(_on_rays(self.shapes[frames][:, points], part, alone), part.cameras)
        seen = Observations.of(part.xy, part.weights)
        trust = np.where(self.agreeing[:, frames][..., points], 1.0, LONE_TRUST * alone)
        if like is None:
            least = (1e-5 * self.radius) ** 2
            bends = np.quantile((np.diff(scene.shapes, 2, axis=0) ** 2).mean(axis=2), 0.75) + least
            accelerations = Accelerations(
                np.eye(len(points)) / bends, np.ones(0), np.ones(0), MOTION_WEIGHT, least
            )
        else:
            accelerations = like.accelerations
        spans = self.spans[np.ix_(points, points)]
        near = np.unique(
            np.vstack([neighbours.nearest_pairs(spans, 2), part.skeleton.edges]), axis=0
        )
        noise = self.noise if like is None else like.detections.noise
        return Objective(
            scene,
            self.radius,
            part.skeleton,
            Detections.of(seen, noise, trust[part.weights > 0]),
            accelerations.on(scene, part.continuity),
            Places.near(near, spans[*near.T], len(points), 3 * self.radius),
            1 if (trust.max(axis=0) == 1).mean() > MOSTLY_PLACED else 2,
            extra if like is None else like.extra,
        )


def _in_blocks(
    seen: Sightings, rows: Array, gap: float, advance: Counter | None
) -> tuple[Array, Array, Array]:
    """The shapes with their gaps, the agreeing detections and the swapped ones."""
    cameras, _, points = seen.weights.shape
    shapes = np.empty((len(rows), points, 3))
    agreeing, swapped = np.empty((2, cameras, len(rows), points), bool)

    def solve(block: Chunk) -> None:
        padded, inner, place = block
        part = seen.frames(rows[padded])
        rays = part.rays()
        flips = swapped_sides(rays, part.weights.shape[1], seen.skeleton.symmetry, gap)
        found, agreed = triangulate(part.unswapped(flips).rays() if flips.any() else rays, gap)
        shapes[place], swapped[:, place] = found.reshape(-1, points, 3)[inner], flips[:, inner]
        agreeing[:, place] = agreed.reshape(flips.shape)[:, inner]

    map_chunks(solve, overlapping_chunks(len(rows), BLOCK, CONTEXT), advance)
    return shapes, agreeing, swapped


def _on_rays(shapes: Array, seen: Sightings, alone: Array) -> Array:
    """Puts each point on the ray of the one camera that sees it, at (C, F, P) booleans."""
    for camera, xy, lone in zip(seen.cameras, seen.xy, alone, strict=True):
        rays = camera.lens.rays(xy[lone]) @ camera.rotations[0]
        ranges = np.linalg.norm(shapes[lone] - camera.centres, axis=1)
        moved = camera.centres + rays * (ranges / np.linalg.norm(rays, axis=1))[:, None]
        shapes[lone] = np.where(np.isfinite(moved), moved, shapes[lone])
    return shapes


def _interpolated(values: Array, known: Array) -> Array:
    """(F, 3) values, with those that are not known taken from the frames around, or else 0."""
    if not known.any():
        return np.zeros(values.shape)
    frames = np.arange(len(values))
    return np.column_stack([np.interp(frames, frames[known], axis) for axis in values[known].T])
