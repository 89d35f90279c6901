"""Normal equations for a step in the logarithms of the points' distances from the camera."""

from dataclasses import dataclass, field

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.model import Scene
from nrsfm.scene.systems.depths import DepthSystem, Rays


def ranges_of(scene: Scene) -> Array:
    """(F, P), up to one constant."""
    return np.log(np.einsum("fpa,fpa->fp", scene.shapes, scene.shapes)) / 2


@dataclass(eq=False)
class RangeSystem(DepthSystem):
    """A `DepthSystem` in which a frame may be linked to the next two.

    Attributes:
        ahead: (F, P, 2, P) between each frame and those.
    """

    ahead: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def at(cls, scene: Scene) -> "RangeSystem":
        frames, count = scene.shapes.shape[:2]
        hessian, gradient = np.zeros((count, count, frames)), np.zeros((count, frames))
        return cls(Rays(scene.points), hessian, gradient, None, np.zeros((frames, count, 2, count)))

    def add_differences(self, order: int, precision: Array, weights: Array, ranges: Array) -> None:
        """Σ weight · dᵀ precision d, for the (F − order, P) differences d of the ranges."""
        stencil, count = np.diff(np.eye(order + 1), order)[:, 0], len(weights)
        pulls = weights[:, None] * np.diff(ranges, order, axis=0) @ precision
        for first, factor in enumerate(stencil):
            self.gradient[:, first : first + count] += factor * pulls.T
        self.hessian += precision[..., None] * np.convolve(weights, stencil**2)
        for lag in range(1, order + 1):
            band = np.convolve(weights, stencil[:-lag] * stencil[lag:])
            self.ahead[: len(band), :, lag - 1] += band[:, None, None] * precision

    def solve(self, damping: float) -> Array:
        """The (F, P) step. Each frame is damped by its own curvature, as its distance is far less
        stiff than its depths are."""
        from scipy.linalg import solveh_banded

        count, frames = self.gradient.shape
        # Rows that are read one longer than they were written start each at its own diagonal,
        # which is LAPACK's lower band by columns.
        width = 3 * count
        flat = np.zeros((frames, count * (width + 1)))
        rows = flat[:, : count * width].reshape(frames, count, width)
        upper = (1 + damping) * np.tri(count).T
        np.multiply(self.hessian.transpose(2, 0, 1), upper, out=rows[..., :count])
        rows[..., count:] = self.ahead.reshape(frames, count, -1)
        band, target = flat.reshape(frames * count, -1).T, -self.gradient.T.ravel()
        step = solveh_banded(band, target, overwrite_ab=True, lower=True, check_finite=False)
        return step.reshape(frames, count)
