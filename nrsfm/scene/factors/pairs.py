"""Student-t terms on the distances of point pairs that keep their length, such as bones."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.skeleton import Skeleton
from nrsfm.scene.model import Scene, System

DEGREES_OF_FREEDOM = 3.0
# An edge is a bone if its length's median deviation is below this share of it.
STEADY = 0.02
# Quantiles of a pair's length in the image: the foot, the place and the top of its upper edge.
# Higher ones need fewer frames across the view, and follow the noise more.
EDGE = (0.85, 0.96, 0.99)


@dataclass(frozen=True, eq=False)
class Spans:
    """E pairs of points as they are in F frames.

    Attributes:
        directions: (3, E, F) unit vectors from the second point to the first.
        lengths: (E, F).
        variances: (E, F) of the length, under the posterior; 0 without one.
    """

    directions: Array
    lengths: Array
    variances: Array | float

    @classmethod
    def of(cls, ends: Array, scene: Scene) -> "Spans":
        first, second = ends.T
        vectors = scene.points[:, first] - scene.points[:, second]
        lengths = np.sqrt(np.einsum("aef,aef->ef", vectors, vectors) + 1e-12)
        vectors /= lengths
        unsure = scene.covariance.of_distances(ends, vectors) if scene.covariance else 0.0
        return cls(vectors, lengths, unsure)


@dataclass(frozen=True, eq=False)
class Pairs:
    """A factor on the lengths of E pairs of points.

    Attributes:
        ends: (E, 2) point indices, with no pair twice.
        lengths: (E,).
        variances: (E,) squared scales of the lengths.
        weight: multiplies the cost.
        least_variance: added to what `fit` finds.
    """

    ends: Array
    lengths: Array
    variances: Array
    weight: float = 1.0
    least_variance: float = 0.0

    @classmethod
    def learned(
        cls, ends: Array, scene: Scene, least_variance: float, lengths: Array | None = None
    ) -> "Pairs":
        """The M-step. Lengths are the estimate's own unless they are given."""
        spans = Spans.of(ends, scene)
        lengths = spans.lengths.mean(axis=1) if lengths is None else lengths
        squares = (spans.lengths - lengths[:, None]) ** 2 + spans.variances + least_variance
        variances = squares.mean(axis=1)
        for _ in range(3):
            trust = 1 / (DEGREES_OF_FREEDOM + squares / variances[:, None])
            variances = (trust * squares).sum(axis=1) / trust.sum(axis=1)
        return cls(ends, lengths, variances, least_variance=least_variance)

    @property
    def overlap(self) -> float:
        """How often the pairs count each of the depths that they cover."""
        return len(self.ends) / (len(np.unique(self.ends)) - 1)

    def fit(self, scene: Scene) -> "Pairs":
        return replace(self.learned(self.ends, scene, self.least_variance), weight=self.weight)

    def cost(self, scene: Scene) -> float:
        return float(
            self.weight
            * (DEGREES_OF_FREEDOM + 1)
            * np.log(self._widths(Spans.of(self.ends, scene))).sum()
        )

    def linearize(self, scene: Scene, system: System) -> None:
        spans = Spans.of(self.ends, scene)
        weights, errors = (
            self.weight * self.precisions(spans),
            spans.lengths - self.lengths[:, None],
        )
        system.add_distances(self.ends, spans.directions, weights, errors)

    def precisions(self, spans: Spans) -> Array:
        """(E, F) weights of the squared changes in length."""
        return (DEGREES_OF_FREEDOM + 1) / self._widths(spans)

    def _widths(self, spans: Spans) -> Array:
        squares = (spans.lengths - self.lengths[:, None]) ** 2 + spans.variances
        return DEGREES_OF_FREEDOM * self.variances[:, None] + squares


def seen_bones(ends: Array, scene: Scene, image_variances: Array, least_variance: float) -> Pairs:
    """The lengths of (E, 2) pairs from their images, and how firm they are.

    A bone that turns is seen at nearly its full length in many frames, and never at more. So the
    lengths in the image pile up against an edge, whose place is the length, and whose width says
    how much the pair stretches. Lengths from the estimate would only confirm its own errors.
    A pair that the estimate cannot hold at that length is loosened by its misfit.

    Args:
        image_variances: (P, F); a point that was filled in is no evidence of a long image.
    """
    vectors = scene.points[:, ends[:, 0]] - scene.points[:, ends[:, 1]]
    lengths = np.linalg.norm(vectors[:2], axis=0)
    unsure = np.sqrt(image_variances[ends].sum(axis=1))
    lengths -= 2 * unsure - unsure.min(axis=1, keepdims=True)
    low, edge, high = np.quantile(lengths, EDGE, axis=1)
    misfits = np.linalg.norm(vectors, axis=0) - edge[:, None]
    return Pairs(ends, edge, ((high - low) / 2) ** 2 + (misfits**2).mean(axis=1) + least_variance)


def learned_bones(skeleton: Skeleton, scene: Scene, least_variance: float) -> Pairs | None:
    """The skeleton's edges that keep their length, with what the user has said of them.

    An edge may be there only to be drawn, so it counts as a bone if its length is given, or if it
    is steady in the estimate. A bone is at least as long as its longest image, and as long as
    its mirror twin. Given lengths may be in any unit, so only their ratios are used.
    """
    spans = Spans.of(skeleton.edges, scene)
    lengths = spans.lengths.mean(axis=1)
    given = np.isfinite(skeleton.lengths)
    longest = np.quantile(
        np.linalg.norm(spans.directions[:2] * spans.lengths, axis=0), 0.95, axis=1
    )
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
    return Pairs.learned(skeleton.edges[bones], scene, least_variance, lengths[bones])
