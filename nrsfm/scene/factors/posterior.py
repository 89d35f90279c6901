"""What the experts learn from, and what they give back."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian belief about each point's depth along its ray, in F frames of P points.

    Attributes:
        points: (3, P, F) the mean, in the camera frame.
        covariance: (P, P, F) of the depths within each frame.
        rays: (3, P, F) how a point moves with its depth; None if that is along z, as it is for
            an affine camera.
    """

    points: Array
    covariance: Array
    rays: Array | None = None


@dataclass(eq=False)
class DepthSystem:
    """Normal equations of a step in the depths, to which each expert adds its share.

    Attributes:
        hessian: (P, P, F) within frames.
        gradient: (P, F).
        coupling: (P, P, F − 1) between each frame and the next, if any expert links them.
    """

    hessian: Array
    gradient: Array
    coupling: Array | None = None

    @classmethod
    def empty(cls, points: int, frames: int) -> "DepthSystem":
        return cls(np.zeros((points, points, frames)), np.zeros((points, frames)))
