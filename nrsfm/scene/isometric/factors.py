"""The factors of a surface. Only its depths and its edges' lengths are free, so their scene is a
`Sheet`, and their system a `LinkSystem`."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.optim import robust
from nrsfm.scene.isometric.link_system import LinkSystem, Sheet

# An edge may be too long in one view out of this many, so that wrong tracks cannot lengthen it.
FIRMNESS = 15.0
# Far from the surface, a point keeps its distances whatever its track does. A weak pull towards
# the smooth surface's lengths closes that way out.
ANCHORING = 25.0


@dataclass(frozen=True, eq=False)
class Push:
    """−2 · pressure · log(range) for each of N nodes, which pushes it away from the camera."""

    pressure: Array | float

    def cost(self, scene: Sheet) -> float:
        return -2 * float(np.sum(self.pressure * np.log(scene.ranges)))

    def linearize(self, scene: Sheet, system: LinkSystem) -> None:
        system.add_ranges(-self.pressure / scene.ranges, self.pressure / scene.ranges**2)


@dataclass(frozen=True, eq=False)
class Limit:
    """2 · weight · (l + FIRMNESS · max(d − l, 0)) for each of M links of distance d and length l,
    with the corner rounded over `softness`."""

    weights: Array
    softness: float

    def cost(self, scene: Sheet) -> float:
        excess = scene.distances - scene.link_lengths
        rounded = np.sqrt(excess**2 + self.softness**2)
        return float(self.weights @ (2 * scene.link_lengths + FIRMNESS * (excess + rounded)))

    def linearize(self, scene: Sheet, system: LinkSystem) -> None:
        excess = scene.distances - scene.link_lengths
        rounded = np.sqrt(excess**2 + self.softness**2)
        tension = self.weights * FIRMNESS / 2 * (1 + excess / rounded)
        stiffness = self.weights * FIRMNESS / 2 * (self.softness / rounded) ** 2 / rounded
        system.add_links(tension, stiffness, 1.0)
        system.add_lengths(self.weights, 0.0)


@dataclass(frozen=True, eq=False)
class Strain:
    """log(1 + r²) for each link, with r = scale · (d / l − 1), which shrinking cannot lower."""

    scales: Array

    def cost(self, scene: Sheet) -> float:
        residuals = self.scales * (scene.distances / scene.link_lengths - 1)
        return float(robust.losses("cauchy", residuals**2).sum())

    def linearize(self, scene: Sheet, system: LinkSystem) -> None:
        ratios, slopes = scene.distances / scene.link_lengths, self.scales / scene.link_lengths
        residuals = self.scales * (ratios - 1)
        trusted = slopes * robust.reweights("cauchy", residuals**2)
        system.add_links(trusted * residuals, trusted * slopes, ratios)


@dataclass(frozen=True, eq=False)
class Anchors:
    """ANCHORING · (l / anchor − 1)² for each link."""

    anchors: Array

    def cost(self, scene: Sheet) -> float:
        return ANCHORING * float(np.sum((scene.link_lengths / self.anchors - 1) ** 2))

    def linearize(self, scene: Sheet, system: LinkSystem) -> None:
        curvatures = ANCHORING / self.anchors**2
        system.add_lengths(curvatures * (scene.link_lengths - self.anchors), curvatures)
