"""When the tracks cannot determine depth, and what that does to the uncertainty."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.scene.deforming.solution import Solution

# Spreads of the viewing direction: an even turn by θ gives about 0.29 θ, in radians.
NO_TURN, LITTLE_TURN = 0.05, 0.36
FLAT = 0.06
# In rms radii: about what an arbitrary guess of the depths is off by.
GUESS = 0.25


@dataclass(frozen=True)
class Evidence:
    """What depth is inferred from, and what competes with it. Lengths are in rms radii.

    Attributes:
        turn: the spread of the viewing direction around the subject.
        thickness: the mean shape's least extent.
        deformation: the points' rms distance from the mean shape.
        noise: of the tracks.
    """

    turn: float
    thickness: float
    deformation: float
    noise: float

    @classmethod
    def of(cls, solution: Solution) -> "Evidence":
        some = spread_indices(len(solution.points), 2000)
        rotations = solution.rotations[some]
        aligned = solution.points[some] @ rotations
        mean = aligned.mean(axis=0)
        return cls(
            _extents(rotations[:, 2])[1],
            _extents(mean - mean.mean(axis=0))[0],
            float(np.sqrt(aligned.var(axis=0).sum(axis=1).mean())),
            solution.noise,
        )

    @property
    def doubt(self) -> str | None:
        """Why the depths are a guess, if they are."""
        if self.turn < NO_TURN or (self.turn < LITTLE_TURN and self.deformation > 0.25 * self.turn):
            return "the view turns too little around the subject for how much it deforms"
        if self.thickness < FLAT and self.deformation < 2.5 * FLAT:
            return "the subject is flat, or is seen from one side only, such as from above"
        if self.turn * self.thickness < 2 * self.noise:
            return "the parallax is no larger than the noise"
        return None


def _extents(vectors: Array) -> list[float]:
    """The rms lengths of (N, 3) vectors along their principal axes, in rising order."""
    return np.sqrt(np.abs(np.linalg.eigvalsh(vectors.T @ vectors / len(vectors)))).tolist()
