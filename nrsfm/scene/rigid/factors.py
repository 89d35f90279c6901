"""The terms of bundle adjustment's objective, and the equations that they add to."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.observations import Observations
from nrsfm.geometry.lenses import Lens, Pinhole
from nrsfm.optim import robust
from nrsfm.optim.schur import Incidence, SchurSystem
from nrsfm.scene.factors.reprojection import linearized_errors, reprojection_errors
from nrsfm.scene.model import Scene
from nrsfm.scene.rigid.cameras import tangents

# Observations are linearized this many at a time, which keeps the temporary arrays small.
CHUNK = 8192


class Equations:
    """The linearized terms on one moving camera and the points that it films.

    Attributes:
        free: the indices of what moves, in a pose's step followed by the lens's.
        residuals: (N, 2), weighted like their derivatives `by_points` and `by_cameras`.
        precision: (s,) of the free parameters of the lens.
        offsets: (s,) of those from their prior mean.
    """

    residuals: Array
    by_points: Array
    by_cameras: Array

    def __init__(self, free: Array) -> None:
        self.free, self.precision, self.offsets = free, np.zeros(0), np.zeros(0)

    def eliminated(self, ties: Incidence, point_damping: float = 0.0) -> SchurSystem:
        return SchurSystem(ties, self.by_points, self.by_cameras, self.precision, point_damping)


@dataclass(frozen=True, eq=False)
class Reprojection:
    """A factor: the `loss` of each observation's error, which is robust beyond `scale`."""

    seen: Observations
    loss: robust.RobustLoss = "squared"
    scale: float = 1.0

    def cost(self, scene: Scene) -> float:
        return float(self.losses(reprojection_errors(scene, self.seen)).sum())

    def losses(self, errors: Array) -> Array:
        """(N,) from (N, 2)."""
        return self.seen.weight * robust.losses(self.loss, squares(errors), self.scale)

    def linearize(self, scene: Scene, system: Equations) -> None:
        count, directions = len(self.seen), tangents(scene.shapes[0])
        system.residuals, system.by_points = np.empty((count, 2)), np.empty((count, 2, 3))
        system.by_cameras = np.empty((count, 2, len(system.free)))
        for part in (slice(start, start + CHUNK) for start in range(0, count, CHUNK)):
            seen = self.seen if count <= CHUNK else self.seen[part]
            found = linearized_errors(scene, seen, by_cameras=len(system.free) > 0)
            weights = robust.reweights(self.loss, squares(found.residuals), self.scale)
            roots = np.sqrt(seen.weight * weights)[:, None, None]
            system.residuals[part] = roots[:, 0] * found.residuals
            system.by_points[part] = roots * found.by_points @ directions[seen.track]
            if found.by_cameras is not None:
                system.by_cameras[part] = roots * found.by_cameras.take(system.free, axis=2)


@dataclass(frozen=True, eq=False)
class LensPrior:
    """A factor: a Gaussian about the `usual` lens, with the (3,) standard deviations `spread` of
    the logarithm of the focal length and of the principal point.

    Attributes:
        weight: the variance of the tracks' noise, in whose units `Reprojection` counts.
    """

    usual: Pinhole
    spread: Array
    weight: float = 1.0

    def offsets(self, lens: Lens) -> Array:
        """(3,) the step from the usual lens to this one."""
        assert isinstance(lens, Pinhole)
        ours, usual = lens.intrinsics, self.usual.intrinsics
        return np.array([np.log(abs(ours[0, 0] / usual[0, 0])), *(ours - usual)[:2, 2]])

    def cost(self, scene: Scene) -> float:
        return self.weight * float(np.sum((self.offsets(scene.cameras[0].lens) / self.spread) ** 2))

    def linearize(self, scene: Scene, system: Equations) -> None:
        system.precision = self.weight / self.spread**2
        system.offsets = self.offsets(scene.cameras[0].lens)


def squares(errors: Array) -> Array:
    """(N,) squared lengths of (N, 2) errors."""
    return np.einsum("ni,ni->n", errors, errors)
