"""How far each point may be from the truth.

The posterior alone is no honest answer, since the prior was learned from the same depths. It is
combined with how far the depths were still moving, and with how much the view turns, by a power
law that was fitted to the errors on filmed motion capture and simulated subjects.
"""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.deforming.doubts import GUESS, Evidence

FACTOR = 1.1
USUAL_LEVEL = 0.011
WINDOW = 15
# The spread of the viewing direction once the camera has circled the subject.
FULL_TURN = 0.7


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
    return np.sqrt(depths**2 + 9 * image_variances + (GUESS**2 if evidence.doubt else 0.0))
