"""The poses that the cameras are found from: a few from all over the clip, fairly weighted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.observations import Observations
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.factors import neighbours
from nrsfm.scene.model import Clock
from nrsfm.scene.rig.consensus import apparent_spans
from nrsfm.scene.rig.recording import CONFIDENT, Recording

# Detections of low confidence are biased as well as noisy, so confidence counts by this power.
CONFIDENCE_POWER = 5
POSES, MOST_POINTS = 120, 30

# A tracker repeats its error wherever the image repeats. So views of a point within this many
# radii of each other count as one, and all the views of one subject's point as at most this many.
SAME_PLACE, MOST_VIEWS = 0.05, 50.0


@dataclass(frozen=True, eq=False)
class Sample:
    """M poses of P points, each one subject at one moment, as C cameras saw them.

    Attributes:
        xy: (C, M, P, 2) under `clocks`.
        speeds: (C, M, P, 2) in pixels for each frame of the scene.
        weights: (C, M, P) confidences; 0 unless two cameras are confident of the point.
        shares: (M, P) how much of an independent view each one is.
        subjects: (M,) indices.
        moments: (M,) in the scene's frames.
        radii: (C,) the subject's, in pixels.
        skeleton: of these points; with none given, each point's nearest makes an edge.
    """

    xy: Array
    speeds: Array
    weights: Array
    shares: Array
    subjects: Array
    moments: Array
    radii: Array
    skeleton: Skeleton
    clocks: tuple[Clock, ...]

    @classmethod
    def of(
        cls,
        recordings: Sequence[Recording],
        clocks: Sequence[Clock],
        moments: Array,
        skeleton: Skeleton,
    ) -> "Sample":
        """From recordings whose individuals are the subjects."""
        moments = moments[spread_indices(len(moments), 20 * POSES)]
        parts = zip(
            *(each.around(moments, clock) for each, clock in zip(recordings, clocks, strict=True)),
            strict=True,
        )
        xy, weights, speeds = (
            np.stack(part).swapaxes(1, 2).reshape(len(clocks), -1, *part[0].shape[2:])
            for part in parts
        )
        weights = _shared(weights * (weights >= CONFIDENT))
        counts = np.count_nonzero(weights, axis=0) > 0
        points = np.sort(np.argsort(-counts.sum(axis=0), kind="stable")[:MOST_POINTS])
        counts = counts[:, points].sum(axis=1)
        poses = np.flatnonzero(counts >= max(counts.max() / 4, 1))
        # Poses are spaced partly by how far the subject has moved, or rests would fill the sample.
        radii = np.array([recording.radius for recording in recordings])
        moves = (
            np.linalg.norm(speeds[:, poses], axis=3)
            / radii[:, None, None]
            * (weights[:, poses] > 0)
        )
        moves = moves.sum(axis=(0, 2)) / np.count_nonzero(weights[:, poses], axis=(0, 2))
        if len(poses) > POSES:
            travelled = np.cumsum(np.minimum(moves, 3 * moves.mean()) + moves.mean() / 2 + 1e-12)
            poses = poses[
                np.unique(np.searchsorted(travelled, np.linspace(0, travelled[-1], POSES)))
            ]
        xy, weights, speeds = (part[:, poses][:, :, points] for part in (xy, weights, speeds))
        subjects, frames = np.divmod(poses, len(moments))
        images = np.where(weights[..., None] > 0, xy / radii[:, None, None, None], np.nan)
        skeleton = skeleton.among(points)
        if not len(skeleton.edges) and len(poses):
            spans = apparent_spans(images.reshape(-1, len(points), 2), 1.0)
            edges = neighbours.nearest_pairs(spans, 1)
            skeleton = Skeleton(edges, np.full(len(edges), np.nan), skeleton.symmetry)
        return cls(
            xy,
            speeds,
            weights,
            _shares(images, len(set(subjects.tolist())) or 1),
            subjects,
            moments[frames],
            radii,
            skeleton,
            tuple(clocks),
        )

    @cached_property
    def seen(self) -> Observations:
        return Observations.of(self.xy, self.weights**CONFIDENCE_POWER * self.shares)

    @property
    def views(self) -> float:
        """How many independent views a point has, on average."""
        return float(self.shares.sum() / max(np.count_nonzero(self.shares.sum(axis=0)), 1))

    def thinned(self, poses: int) -> "Sample":
        """Fewer poses, which together count for as much."""
        kept = spread_indices(len(self.subjects), poses)
        changes = {name: getattr(self, name)[:, kept] for name in ("xy", "speeds", "weights")}
        shares = self.shares[kept] * len(self.subjects) / len(kept)
        return replace(
            self, **changes, shares=shares, subjects=self.subjects[kept], moments=self.moments[kept]
        )

    def cameras(self, which: Sequence[int]) -> "Sample":
        """What these cameras saw."""
        which = list(which)
        return replace(
            self,
            xy=self.xy[which],
            speeds=self.speeds[which],
            weights=_shared(self.weights[which]),
            radii=self.radii[which],
            clocks=tuple(self.clocks[c] for c in which),
        )


def _shared(weights: Array) -> Array:
    return weights * (np.count_nonzero(weights, axis=0) > 1)


def _shares(images: Array, subjects: int) -> Array:
    """(M, P) from (C, M, P, 2) images in radii, NaN where hidden."""
    shares = np.zeros(images.shape[1:3])
    seen = np.isfinite(images[..., 0]).T.astype(float)
    images = np.nan_to_num(images).transpose(2, 1, 0, 3)
    for share, own, shown in zip(shares.T, images, seen, strict=True):
        # The mean squared distance of two poses, over the cameras that see the point in both.
        flat, squares, both = (
            own.reshape(-1, 2 * images.shape[2]),
            (own**2).sum(axis=2) @ shown.T,
            shown @ shown.T,
        )
        mean = (squares + squares.T - 2 * flat @ flat.T) / np.maximum(both, 1)
        alike = (np.exp(-np.minimum(mean / SAME_PLACE**2, 50)) * (both > 0)).sum(axis=1)
        share[:] = (alike > 0) / np.maximum(alike, 1)
    return shares / (1 + shares.sum(axis=0) / (MOST_VIEWS * subjects))
