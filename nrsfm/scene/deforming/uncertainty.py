"""How far each point may be from the truth.

The posterior alone is no honest answer, since the prior was learned from the same depths. It is
combined with how far the depths were still moving, and with how much the view turns, by a power
law that was fitted to the errors on filmed motion capture and simulated subjects.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.solution import Solution

# Spreads of the viewing direction: an even turn by θ gives about 0.29 θ, in radians.
NO_TURN, LITTLE_TURN = 0.05, 0.36
FLAT = 0.06
# In rms radii: about what an arbitrary guess of the depths is off by.
GUESS = 0.25
FACTOR = 0.95
USUAL_LEVEL = 0.011
WINDOW = 15
# The spread of the viewing direction once the camera has circled the subject.
FULL_TURN = 0.7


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
    def ambiguity(self) -> str | None:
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


def depth_deviations(clip: Clip, earlier: Array, ordered: bool) -> Array:
    """(F, P) for a camera that circles the subject, given (P, F) depths before the last phase."""
    drift = (clip.depths - earlier).T ** 2
    if ordered:
        padded = np.pad(drift, ((WINDOW // 2, WINDOW // 2), (0, 0)), mode="edge")
        drift = np.lib.stride_tricks.sliding_window_view(padded, WINDOW, axis=0).mean(axis=2)
    variances = np.einsum("ppf->fp", clip.covariance)
    return FACTOR * variances**0.28 * (drift + 0.05 * drift.mean() + 1e-10) ** 0.1


def total_deviations(depths: Array, image_variances: Array, evidence: Evidence) -> Array:
    """(F, P) from `depth_deviations`, and the variances of the cleaned tracks."""
    # The posterior's overall level says less of the error than its spread over the points does.
    depths = depths * np.sqrt(USUAL_LEVEL / np.median(depths))
    # What a short turn leaves open is the deformation, so a nearly rigid subject loses little.
    shortfall = (FULL_TURN / max(evidence.turn, 0.3)) ** 3.8 - 1
    depths = np.minimum(depths * (1 + shortfall * min(evidence.deformation / GUESS, 1)), 2 * GUESS)
    # The smoother, too, has learned from what it smoothed.
    return np.sqrt(depths**2 + 3 * image_variances + (GUESS**2 if evidence.ambiguity else 0.0))
