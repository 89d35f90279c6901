"""The floor as a factor: under a fixed camera, what stands on it neither sinks nor slides.

The bones' apparent size gives the subject's distance only to a few percent, anew in each frame. A
foot that is still in the image ties those frames together, and its place on the floor ties the
steps to each other.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Scene
from nrsfm.scene.tripod.footage import Footage
from nrsfm.scene.tripod.system import RangeSystem, ranges_of
from nrsfm.scene.world import Ground

# In radii: how far from the floor a point on it seems. Less would pull a jump down along its ray.
STRAY = 0.05
DEGREES_OF_FREEDOM = 3.0
# In radii: points this far above the lowest one may be standing too.
LOW = 0.15
# In radii for each frame: the least that a standing point is taken to creep.
CREEP = 0.002


@dataclass(frozen=True, eq=False)
class Floor:
    """A Student-t term on the height of each frame's lowest point, and Gaussians on how fast low
    points move along their rays.

    Attributes:
        contacts: (F, P) weights of the heights.
        friction: (F − 1, P) precisions of the changes of range.
    """

    ground: Ground
    contacts: Array
    friction: Array

    @classmethod
    def under(cls, footage: Footage, ranges: Array, ground: Ground) -> "Floor":
        """The contacts are read from (F, P) ranges that are about right within each frame."""
        heights = footage.scene(ranges).shapes @ ground.up
        heights -= heights.min(axis=1, keepdims=True)
        contacts = ((heights == 0) & footage.visible) * 1.0
        if footage.continuity is None:
            return cls(ground, contacts, np.zeros(contacts[1:].shape))
        low = np.exp(-((heights / LOW) ** 2)) * footage.visible
        speeds = (np.diff(footage.rays, axis=0) ** 2).sum(axis=2)
        around = np.pad(speeds, ((1, 1), (0, 0)), "edge")
        speeds = (speeds + around[2:] + around[:-2]) / 3 + (CREEP * footage.size) ** 2
        return cls(ground, contacts, low[1:] * low[:-1] * footage.continuity[:, None] / speeds)

    def cost(self, scene: Scene) -> float:
        heights = scene.shapes @ self.ground.up - self.ground.height
        terms = (DEGREES_OF_FREEDOM + 1) * np.log1p((heights / STRAY) ** 2 / DEGREES_OF_FREEDOM)
        slides = np.diff(ranges_of(scene), axis=0)
        return float(np.vdot(self.contacts, terms) + np.vdot(self.friction, slides**2))

    def linearize(self, scene: Scene, system: RangeSystem) -> None:
        slopes = scene.shapes @ self.ground.up
        heights, each = slopes - self.ground.height, np.arange(slopes.shape[1])
        weights = self.contacts * (DEGREES_OF_FREEDOM + 1)
        weights /= DEGREES_OF_FREEDOM * STRAY**2 + heights**2
        friction = np.pad(self.friction, ((1, 1), (0, 0)))
        pulls = friction * np.diff(ranges_of(scene), axis=0, prepend=0, append=0)
        system.gradient += (weights * slopes * heights - np.diff(pulls, axis=0)).T
        system.hessian[each, each] += (weights * slopes**2 + friction[1:] + friction[:-1]).T
        system.ahead[:-1, each, 0, each] -= self.friction
