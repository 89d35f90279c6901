"""Smooth motion: a subject moves along the line of sight much as it moves across it."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Scene
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.system import RangeSystem, ranges_of

# Frames over which the pace of the motion is averaged.
WINDOW = 9
# How far the distance may stray from the usual one: as a logarithm, and in radii.
FARTHEST, FARTHEST_RADII = 1.0, 30.0


@dataclass(frozen=True, eq=False)
class Differences:
    """A factor on the ranges themselves, on their speeds or on their accelerations.

    Attributes:
        precision: (P, P).
        weights: (F − order,).
        origin: the ranges that cost nothing.
    """

    order: int
    precision: Array
    weights: Array
    origin: float = 0.0

    def cost(self, scene: Scene) -> float:
        changes = np.diff(ranges_of(scene) - self.origin, self.order, axis=0)
        return float(self.weights @ (changes @ self.precision * changes).sum(axis=1))

    def linearize(self, scene: Scene, system: RangeSystem) -> None:
        ranges = ranges_of(scene) - self.origin
        system.add_differences(self.order, self.precision, self.weights, ranges)


def motion_factors(footage: Footage, weight: float) -> list[Differences]:
    """On the subject's distance first, and then on its travel and the change of its pose."""
    frames, count = footage.visible.shape
    mean = np.full((count, count), 1 / count**2)
    stray = min(FARTHEST, FARTHEST_RADII * footage.size)
    factors = [Differences(0, mean, np.full(frames, stray**-2), -np.log(footage.size))]
    linked = footage.continuity
    if linked is None or not (linked[1:] * linked[:-1]).any():
        return factors
    centres = footage.rays.mean(axis=1)
    bends = (np.diff(centres, 2, axis=0) ** 2).sum(axis=1) / 2
    travel = _paced(bends, linked[1:] * linked[:-1], (1e-4 * footage.size) ** 2)
    moves = np.diff(footage.rays - centres[:, None], axis=0)
    paces = _paced((moves**2).sum(axis=2).mean(axis=1) / 2, linked, (1e-3 * footage.size) ** 2)
    rows = np.hstack(list(moves * np.sqrt(paces)[:, None, None]))
    covariance = rows @ rows.T / (2 * linked.sum())
    # A point that is still in the image may yet move in depth.
    covariance += 0.2 * np.diag(np.diag(covariance)) + 0.02 * np.eye(count)
    centring = np.eye(count) - 1 / count
    precision = centring @ np.linalg.inv(covariance + 1) @ centring
    return [
        *factors,
        Differences(2, mean, weight * travel),
        Differences(1, precision, weight * paces),
    ]


def moving_mean(values: Array, ordered: bool = True) -> Array:
    """Over the frames around each one, if they are in time order."""
    if not ordered:
        return values
    padded = values[np.clip(np.arange(len(values) + WINDOW - 1) - WINDOW // 2, 0, len(values) - 1)]
    return np.mean([padded[lag : lag + len(values)] for lag in range(WINDOW)], axis=0)


def _paced(squares: Array, linked: Array, least: float) -> Array:
    """One over the mean of the squares around each frame, and 0 across a cut."""
    nearby = moving_mean(linked * squares) / np.maximum(moving_mean(linked), 1 / WINDOW)
    return linked / (nearby + 0.3 * np.median(squares[linked > 0]) + least)
