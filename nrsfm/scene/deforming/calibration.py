"""Each frame's magnification, and the focal length, from the pairs that keep their distance.

A Gaussian would absorb a zoom as one more way to deform, and fitting each frame to the mean shape
would take a crouch for a step backwards. A single length can do neither.
"""

import numpy as np

from nrsfm.scene.deforming.clip import Clip
from nrsfm.scene.factors.pairs import Pairs, Spans

LARGEST_STEP = 0.1
# No point comes nearer than this share of the distance to the centre.
NEAREST = 0.2


def calibrate(clip: Clip, pairs: Pairs, scale: bool, perspective: bool) -> None:
    """One Gauss-Newton step on the gains if `scale`, and on κ if `perspective`."""
    spans = Spans.of(pairs.ends, clip.posterior)
    weights = pairs.precisions(spans)
    lengths = pairs.lengths[:, None]
    errors = spans.lengths - lengths
    if perspective:
        first, second = pairs.ends.T
        shifts = clip.slants * clip.depths
        slopes = (spans.directions[:2] * (shifts[:, first] - shifts[:, second])).sum(0)
        # Only the part that no change of the lengths or gains could give.
        for _ in range(3):
            slopes -= np.average(slopes, axis=1, weights=weights)[:, None]
            if scale:
                slopes -= (
                    lengths * (weights * slopes * lengths).sum(0) / (weights * lengths**2).sum(0)
                )
        step = -(weights * slopes * errors).sum() / ((weights * slopes**2).sum() + 1e-9)
        limit = (1 - NEAREST) / max(np.abs(clip.depths / clip.gains).max(), 1.0)
        changed = clip.perspective + np.clip(step, -LARGEST_STEP, LARGEST_STEP)
        clip.perspective = float(np.clip(changed, -limit, limit))
    if scale:
        excess = (weights * errors * lengths).sum(0) / (weights * lengths**2).sum(0)
        clip.rescale(np.exp(-np.clip(excess, -LARGEST_STEP, LARGEST_STEP)))
