"""The vertical and the floor, from a fixed camera's shapes.

A subject turns about the vertical, and its lowest point stays on the floor. Neither need show, so
every direction is weighed, together with what was believed before.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.lowrank.cameras.upgrade import looking_along
from nrsfm.scene.priors.poses import turns_of
from nrsfm.scene.tripod.plane import directions

DIRECTIONS = 1500
# How many independent looks a clip is worth: its errors last for seconds.
LOOKS = 4.0
# How much a subject sways, in radians, and how unevenly it meets the floor, in radii.
SWAY, BOUNCE = 0.12, 0.04
# In radians: a pose prior's error, and how far a tripod is rolled and pitched from 20° down.
PRIOR_ERROR, ROLL, PITCH = 0.12, 0.1, 0.6
USUAL_UP = np.array([0.0, -np.cos(0.35), -np.sin(0.35)])


@dataclass(frozen=True, eq=False)
class Vertical:
    """Attributes:
    up: (3,) in the camera's frame.
    error: its likely one, in radians.
    """

    up: Array
    error: float

    @classmethod
    def of(cls, shapes: Array, believed: Array | None) -> "Vertical":
        """From (F, P, 3) points in the camera's frame, in radii, and a pose prior's up."""
        turn = turns_of([shapes - shapes.mean(axis=1, keepdims=True)])[0].mean(axis=0)

        def among(ups: Array) -> "Vertical":
            lowest = (shapes @ ups.T).min(axis=1)
            bounce = np.abs(lowest - np.median(lowest, axis=0)).mean(axis=0)
            sway = 1 - ((ups @ turn) ** 2).sum(axis=1)
            costs = LOOKS * (np.log(bounce**2 + BOUNCE**2) / 2 + np.log(sway + SWAY**2) / 2)
            costs += _unlikeliness(ups, believed)
            # The camera is above the floor.
            costs += 5.0 * (np.median(lowest, axis=0) > 0)
            weights = np.exp(costs.min() - costs)
            up = weights @ ups / np.linalg.norm(weights @ ups)
            return cls(up, float(weights @ np.arccos(np.clip(ups @ up, -1, 1)) / weights.sum()))

        rough = among(directions(DIRECTIONS, -1.0))
        fine = among(directions(DIRECTIONS, np.cos(0.4)) @ looking_along(rough.up[None])[0].T)
        return cls(fine.up, max(fine.error, rough.error))

    def rotation(self) -> Array:
        """(3, 3) to the camera's frame from a world with z up and x to the camera's right."""
        right = np.eye(3)[0 if abs(self.up[0]) < 0.7 else 1]
        right = right - (right @ self.up) * self.up
        right /= np.linalg.norm(right)
        return np.column_stack([right, np.cross(self.up, right), self.up])


def _unlikeliness(ups: Array, believed: Array | None) -> Array:
    """A negative log-density with long tails."""
    if believed is not None:
        # The camera may lie on its side, so whichever of its axes is more nearly level counts.
        rolled = np.log1p((ups[:, :2] ** 2).min(axis=1) / (3 * ROLL**2))
        return 5 * np.log1p(((ups - believed) ** 2).sum(axis=1) / (8 * PRIOR_ERROR**2)) + 2 * rolled
    pitch = ((ups - USUAL_UP)[:, 1:] ** 2).sum(axis=1)
    return 2 * np.log1p(ups[:, 0] ** 2 / (3 * ROLL**2)) + 2.5 * np.log1p(pitch / (4 * PITCH**2))
