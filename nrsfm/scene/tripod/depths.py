"""Gaussians on each frame's depths, and what points that one of them lacks inherit from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Scene
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.system import RangeSystem, ranges_of

# With nothing else known, two points differ in depth by this times their rms distance in the
# image, to this power, in radii. A power of 1 would make every subject a plane.
DEPTH_SHARE, SMOOTHNESS = 0.55, 0.8


@dataclass(frozen=True, eq=False)
class Depths:
    """A factor: a Gaussian on the ranges within each frame, which says nothing of their mean.

    Attributes:
        means: (F, P).
        covariances: (F, P, P), of which only the part that differences of ranges see counts.
        weight: multiplies the cost.
    """

    means: Array
    covariances: Array
    weight: float = 1.0

    @cached_property
    def precisions(self) -> Array:
        """(F, P, P), with no say on the mean."""
        count = self.means.shape[1]
        centring = np.eye(count) - 1 / count
        spread = centring @ self.covariances @ centring
        level = np.trace(spread, axis1=1, axis2=2)[:, None, None] / count
        return centring @ np.linalg.inv(spread + level * (1e-6 * np.eye(count) + 1)) @ centring

    def cost(self, scene: Scene) -> float:
        errors = ranges_of(scene) - self.means
        return self.weight * float(np.vdot(errors, self.precisions @ errors[..., None]))

    def linearize(self, scene: Scene, system: RangeSystem) -> None:
        pulls = self.precisions @ (ranges_of(scene) - self.means)[..., None]
        system.gradient += self.weight * pulls[..., 0].T
        system.hessian += self.weight * self.precisions.transpose(1, 2, 0)

    def extended(self, footage: Footage, vague: Array, known: Array) -> "Depths":
        """From the points with these (P,) booleans to all, by kriging under `vague_covariance`."""
        weights = kriging_weights(vague[np.ix_(known, known)], vague[:, known])
        misses = np.eye(len(known))
        misses[:, known] -= weights
        own = footage.sizes[:, None, None] ** 2 * (misses @ vague @ misses.T)
        return Depths(self.means @ weights.T, weights @ self.covariances @ weights.T + own)

    def joined(self, other: "Depths") -> "Depths":
        """The product of two independent Gaussians."""
        total = self.precisions + other.precisions
        level = np.trace(total, axis1=1, axis2=2)[:, None, None] / total.shape[1]
        covariances = np.linalg.inv(total + level)
        pulls = other.precisions @ (other.means - self.means)[..., None]
        return Depths(self.means + (covariances @ pulls)[..., 0], covariances)


def vague_covariance(footage: Footage) -> Array:
    """(P, P) of depths in radii, with nothing known but the image."""
    frames = footage.sample()
    count = footage.visible.shape[1]
    places = footage.rays[frames] / footage.sizes[frames, None, None]
    centring = np.eye(count) - 1 / count
    return centring @ (1e-4 * np.eye(count) - variogram(places, places)) @ centring


def variogram(these: Array, those: Array) -> Array:
    """(P, Q) half the variance of the difference in depth between (F, P, n) and (F, Q, n) places
    in the image: a fractional Brownian field on their rms distances."""
    centres = those.mean(axis=1, keepdims=True)
    left, right = (np.hstack(list(places - centres)) for places in (these, those))
    squares = np.add.outer((left**2).sum(axis=1), (right**2).sum(axis=1)) - 2 * left @ right.T
    return DEPTH_SHARE**2 / 2 * np.abs(squares / len(centres)) ** SMOOTHNESS


def kriging_weights(among: Array, across: Array) -> Array:
    """(P, K) weights, adding up to 1, that best predict P values from K, given the (K, K)
    covariance of those and the (P, K) one between both. A negative variogram serves as well."""
    bordered = np.pad(among, (0, 1), constant_values=1.0)
    bordered[-1, -1] = 0
    return np.linalg.solve(bordered, np.vstack([across.T, np.ones(len(across))]))[:-1].T


def carried_over(ranges: Array, frames: Array, footage: Footage) -> Array:
    """(..., F, P) from the (..., N, P) ranges of some frames, by a Gaussian process on how the
    frames look. A frame that is like none of those gets 0."""
    if len(frames) == len(footage):
        return ranges
    rays, sizes = footage.rays, footage.sizes[:, None]
    looks = (rays - rays.mean(axis=1, keepdims=True)).reshape(len(rays), -1) / sizes

    def apart(some: slice | Array) -> Array:
        products = looks[some] @ looks[frames].T
        squares = np.add.outer((looks[some] ** 2).sum(axis=1), (looks[frames] ** 2).sum(axis=1))
        return np.sqrt(np.abs(squares - 2 * products))

    reach = 3 * np.median(np.sort(apart(frames), axis=1)[:, min(1, len(frames) - 1)]) + 1e-6
    kernel = np.exp(-apart(frames) / reach) + 0.01 * np.eye(len(frames))
    return sizes * (
        np.exp(-apart(slice(None)) / reach) @ np.linalg.solve(kernel, ranges / sizes[frames])
    )


def centred_variances(covariances: Array, counted: Array) -> Array:
    """(F, P) of each value less the mean of the (F, P) counted ones."""
    weights = (counted + 1e-6) / (counted + 1e-6).sum(axis=1, keepdims=True)
    shared = (covariances @ weights[..., None])[..., 0]
    own = np.einsum("fpp->fp", covariances)
    return np.maximum(own - 2 * shared + (weights * shared).sum(axis=1, keepdims=True), 0)
