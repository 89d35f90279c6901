"""Student-t terms on the distances of point pairs that keep their length, such as bones."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.factors.posterior import DepthSystem, Posterior

DEGREES_OF_FREEDOM = 3.0
# An edge is a bone if its length's median deviation is below this share of it.
STEADY = 0.02


@dataclass(frozen=True, eq=False)
class Spans:
    """E pairs of points as they are in F frames.

    Attributes:
        vectors: (3, E, F) from the second point to the first.
        lengths: (E, F).
        slopes: (2, E, F) of the length, with the depth of either point.
        variances: (E, F) of the length, under the posterior.
    """

    vectors: Array
    lengths: Array
    slopes: Array
    variances: Array

    @classmethod
    def of(cls, ends: Array, posterior: Posterior) -> "Spans":
        first, second = ends.T
        vectors = posterior.points[:, first] - posterior.points[:, second]
        lengths = np.sqrt(np.einsum("aef,aef->ef", vectors, vectors) + 1e-12)
        if posterior.rays is None:
            up, down = vectors[2] / lengths, -vectors[2] / lengths
        else:
            up = (vectors * posterior.rays[:, first]).sum(axis=0) / lengths
            down = -(vectors * posterior.rays[:, second]).sum(axis=0) / lengths
        within = posterior.covariance
        variances = up**2 * within[first, first] + down**2 * within[second, second]
        variances += 2 * up * down * within[first, second]
        return cls(vectors, lengths, np.stack([up, down]), np.maximum(variances, 0.0))


@dataclass(eq=False)
class Pairs:
    """Attributes:
    ends: (E, 2) point indices, with no pair twice.
    lengths: (E,).
    variances: (E,) squared scales of the lengths.
    """

    ends: Array
    lengths: Array
    variances: Array

    @classmethod
    def learned(
        cls, ends: Array, posterior: Posterior, floor: float, lengths: Array | None = None
    ) -> "Pairs":
        """The M-step. Lengths are the estimate's own unless they are given."""
        spans = Spans.of(ends, posterior)
        lengths = spans.lengths.mean(axis=1) if lengths is None else lengths
        squares = (spans.lengths - lengths[:, None]) ** 2 + spans.variances + floor
        variances = squares.mean(axis=1)
        for _ in range(3):
            trust = 1 / (DEGREES_OF_FREEDOM + squares / variances[:, None])
            variances = (trust * squares).sum(axis=1) / trust.sum(axis=1)
        return cls(ends, lengths, variances)

    def precisions(self, spans: Spans) -> Array:
        """(E, F) weights of the squared changes in length."""
        squares = (spans.lengths - self.lengths[:, None]) ** 2 + spans.variances
        return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM * self.variances[:, None] + squares)

    def contribute(self, system: DepthSystem, posterior: Posterior, weight: float) -> None:
        spans = Spans.of(self.ends, posterior)
        weights = weight * self.precisions(spans)
        points = np.arange(len(system.gradient))
        first, second = self.ends.T
        for end, slope in zip((first, second), spans.slopes, strict=True):
            incidence = (points[:, None] == end).astype(float)
            system.gradient += incidence @ (
                weights * slope * (spans.lengths - self.lengths[:, None])
            )
            system.hessian[points, points] += incidence @ (weights * slope**2)
        shared = weights * spans.slopes[0] * spans.slopes[1]
        system.hessian[first, second] += shared
        system.hessian[second, first] += shared


def learned_bones(skeleton: Skeleton, posterior: Posterior, floor: float) -> Pairs | None:
    """The skeleton's edges that keep their length, with what the user has said of them.

    An edge may be there only to be drawn, so it counts as a bone if its length is given, or if it
    is steady in the estimate. A bone is at least as long as its longest image, and as long as
    its mirror twin. Given lengths may be in any unit, so only their ratios are used.
    """
    spans = Spans.of(skeleton.edges, posterior)
    lengths = spans.lengths.mean(axis=1)
    given = np.isfinite(skeleton.lengths)
    longest = np.quantile(np.linalg.norm(spans.vectors[:2], axis=0), 0.95, axis=1)
    spread = np.median(np.abs(spans.lengths - lengths[:, None]), axis=1)
    twins = skeleton.mirrored(skeleton.edges)
    # Whoever names an edge's mirror image most likely means a bone.
    bones = given | (spread < STEADY * np.where(twins == np.arange(len(twins)), 1, 3) * lengths)
    if not bones.any():
        return None
    lengths = np.maximum((lengths + lengths[twins]) / 2, np.maximum(longest, longest[twins]))
    if given.any():
        lengths[given] = (
            np.median(lengths[given] / skeleton.lengths[given]) * skeleton.lengths[given]
        )
    return Pairs.learned(skeleton.edges[bones], posterior, floor, lengths[bones])
