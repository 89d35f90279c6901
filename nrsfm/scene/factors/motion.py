"""Priors on how points move through the world. Each treats the three axes alike, and learns which
points move with which."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Scene
from nrsfm.scene.systems.points import PointCovariance, PointSystem

DEGREES_OF_FREEDOM = 4.0
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])


@dataclass(frozen=True, eq=False)
class Accelerations:
    """A factor: each frame's accelerations are one Student-t over the points.

    Attributes:
        precision: (P, P) along any one axis.
        joined: (F − 2,) 1 for three frames that follow each other, and 0 across a cut.
        scales: (F − 2,) on the precision: small where the subject jerks.
        weight: multiplies the cost.
        least_variance: added to what `fit` finds.
    """

    precision: Array
    joined: Array
    scales: Array
    weight: float = 1.0
    least_variance: float = 0.0

    def on(self, scene: Scene, continuity: Array) -> Self:
        """The same prior on other frames. (F − 1,) `continuity` is 0 at a cut."""
        joined = continuity[1:] * continuity[:-1]
        return replace(self, joined=joined, scales=joined).reweighted(scene)

    def cost(self, scene: Scene) -> float:
        bends = np.diff(scene.shapes, 2, axis=0)
        return float(
            self.weight * np.einsum("f,fpa,fpa->", self.scales, bends, self.precision @ bends)
        )

    def linearize(self, scene: Scene, system: PointSystem) -> None:
        precisions = self.weight * self.scales[:, None, None] * self.precision
        system.add_differences(_SECOND_DIFFERENCE, precisions, np.diff(scene.shapes, 2, axis=0))

    def fit(self, scene: Scene) -> Self:
        if not self.joined.any():
            return self
        moments = _moments(scene)
        covariance = np.tensordot(self.scales, moments, 1) / (3 * self.scales.sum())
        covariance += self.least_variance * np.eye(len(covariance))
        return replace(self, precision=np.linalg.inv(covariance))._scaled(moments)

    def reweighted(self, scene: Scene) -> Self:
        """With new `scales` alone."""
        return self._scaled(_moments(scene))

    def _scaled(self, moments: Array) -> Self:
        squares, count = np.tensordot(moments, self.precision, 2), 3 * len(self.precision)
        scales = (DEGREES_OF_FREEDOM + count) / (DEGREES_OF_FREEDOM + squares)
        return replace(self, scales=self.joined * scales)


@dataclass(frozen=True, eq=False)
class Places:
    """A factor: each frame's points are one Gaussian about their usual places.

    Once it is fitted, it holds a subject that moves no more than the noise, as a tethered one
    does, and leaves one that travels alone.

    Attributes:
        precision: (P, P) along any one axis.
        mean: (P, 3).
        weight: multiplies the cost.
        least_variance: added to what `fit` finds.
    """

    precision: Array
    mean: Array
    weight: float = 1.0
    least_variance: float = 0.0

    @classmethod
    def near(cls, pairs: Array, spans: Array, points: int, loosest: float) -> "Places":
        """Holds the ends of (E, 2) pairs within about their (E,) spans of each other, and all
        points within `loosest` of their centre, which is free."""
        ties = np.zeros((points, points))
        ties[*pairs.T] = spans**-2.0
        ties += ties.T + loosest**-2.0 / points
        return cls(np.diag(ties.sum(axis=1)) - ties, np.zeros((points, 3)))

    def cost(self, scene: Scene) -> float:
        away = scene.shapes - self.mean
        return float(self.weight * np.vdot(away, self.precision @ away))

    def linearize(self, scene: Scene, system: PointSystem) -> None:
        system.add_differences(np.ones(1), self.weight * self.precision, scene.shapes - self.mean)

    def fit(self, scene: Scene) -> Self:
        """Half the variance is each point's own, so that the shape is left to other factors."""
        mean = scene.shapes.mean(axis=0)
        away = scene.shapes - mean
        covariance = np.einsum("fpa,fqa->pq", away, away, optimize=True) / (3 * len(away))
        covariance += (np.diag(covariance).mean() + self.least_variance) * np.eye(len(mean))
        return replace(self, precision=np.linalg.inv(covariance), mean=mean)


def _moments(scene: Scene) -> Array:
    """(F − 2, P, P) expected products of the accelerations, summed over the axes."""
    bends = np.diff(scene.shapes, 2, axis=0)
    if isinstance(scene.covariance, PointCovariance):
        return bends @ bends.mT + scene.covariance.of_differences(_SECOND_DIFFERENCE)
    return bends @ bends.mT
