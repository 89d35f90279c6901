"""Complete tracks with a belief about their depths, and the E-step."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.optim.chain import solve_chain
from nrsfm.scene.model import Scene
from nrsfm.scene.systems.depths import DepthCovariance, DepthSystem, Rays

# A weak pull towards the present depths, for directions that no expert sees.
DAMPING = 0.5
# Of a depth at the start: more lets EM stray further from the rigid shape.
FIRST_VARIANCE = 1e-2
# Long clips are solved in runs of this many frames: shorter ones are quicker, and converge later.
RUN = 100


@dataclass(eq=False)
class Clip:
    """F frames of P points, in normalized units, with the frame axis last.

    A point in the camera frame is (a·u + κ·z·(u + o), z), up to a translation of the frame. That
    is a pinhole of focal length 1/κ at the distance a/κ, and an affine camera if κ is 0.

    Attributes:
        image: (2, P, F) the points u, each frame centred.
        centres: (2, F) each frame's centre o, from the principal point.
        distances: (F,) a, the camera's relative distance, or one over the frame's magnification.
        image_variances: (P, F) of either coordinate of u, large where a gap was filled.
        perspective: κ; negative while the depths are the mirror image of the true ones.
        depths: (P, F) z, centred.
        covariance: (P, P, F) of the depths.
        between: (P, P, F − 1) their covariance with the next frame's, if they were solved together.
    """

    image: Array
    centres: Array
    distances: Array
    image_variances: Array
    perspective: float
    depths: Array
    covariance: Array
    between: Array | None = None

    @classmethod
    def flat(
        cls, points: Array, centres: Array, perspective: float = 0.0, variances: Array | float = 0.0
    ) -> "Clip":
        """With no depth yet, from centred (F, P, 2) points, (F, 2) centres and (F, P) variances."""
        frames, count = points.shape[:2]
        vague = np.broadcast_to(FIRST_VARIANCE * np.eye(count)[..., None], (count, count, frames))
        image = np.ascontiguousarray(points.T)
        depths = np.zeros((count, frames))
        variances = depths + np.transpose(variances)
        return cls(image, centres.T, np.ones(frames), variances, perspective, depths, vague)

    @property
    def slants(self) -> Array:
        """(2, P, F): the points from the principal point."""
        return self.image + self.centres[:, None]

    @property
    def rays(self) -> Rays:
        if not self.perspective:
            return Rays()
        return Rays(np.concatenate([self.perspective * self.slants, np.ones_like(self.image[:1])]))

    @property
    def posterior(self) -> Scene:
        points, rays = np.concatenate([self.distances * self.image, self.depths[None]]), self.rays
        if rays.vectors is not None:
            points[:2] += rays.vectors[:2] * self.depths
        filled = self.image_variances - self.image_variances.min(axis=1, keepdims=True)
        return Scene(
            points.T, covariance=DepthCovariance(rays, self.covariance, self.between, filled)
        )

    def rescale(self, factors: Array) -> None:
        """Enlarge each frame's shape by one of (F,) factors."""
        self.distances = self.distances * factors
        self.depths = self.depths * factors

    def solve(self, system: DepthSystem) -> float:
        """Take the step that `system` describes, and return its rms in nearly the worst frame."""
        count, frames = system.gradient.shape
        diagonal = np.ascontiguousarray(system.hessian.transpose(2, 0, 1))
        # The mean depth stays 0: the camera's distance is kept apart.
        stiffness = np.trace(diagonal, axis1=1, axis2=2)[:, None, None] / count
        diagonal += stiffness + DAMPING * np.eye(count)
        upper = np.zeros((frames, count, 0 if system.coupling is None else count))
        if system.coupling is not None:
            upper[:-1] = system.coupling.transpose(2, 0, 1)
        # The gradient keeps every coupling, so a step that ignores a few has the same fixed point.
        run = RUN if frames > 4 * RUN else None
        step, within, between = solve_chain(diagonal, upper, -system.gradient.T[..., None], run)
        step = step[..., 0].T
        self.depths = self.depths + step - step.mean(axis=0)
        self.covariance = np.ascontiguousarray(within.transpose(1, 2, 0))
        self.between = None if system.coupling is None else between[:-1].transpose(1, 2, 0)
        # The mean over frames would hide the few that are still changing their mind.
        return float(np.sqrt(np.sort(np.mean(step**2, axis=0))[-1 - frames // 100]))
