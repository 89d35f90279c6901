"""Whether the camera that films a deforming subject zooms, or shows perspective."""

from dataclasses import dataclass

import numpy as np

from nrsfm.data import Tracks
from nrsfm.estimate import Estimate
from nrsfm.planner.reconstruction_sample import Sample
from nrsfm.problems.pinhole import Pinhole
from nrsfm.regularizers.learned import Learned
from nrsfm.regularizers.shape_prior.pairs import Spans
from nrsfm.regularizers.shape_prior.product import steadiest_pairs
from nrsfm.solvers.depth_em.gaps import Usable
from nrsfm.solvers.em import EM
from nrsfm.summary import Monitor

FRAMES, POINTS, LANDMARKS = 50, 120, 32
# Zoom and perspective are read from lengths that should be steady. Each counts once it is twice
# what those lengths still vary by, kept within these limits.
VISIBLE_ZOOM, VISIBLE_PERSPECTIVE = (0.008, 0.025), (0.04, 0.08)


@dataclass(frozen=True)
class CameraChoice:
    """A camera model, and the reason for it as a clause."""

    model: str
    reason: str


def choose_camera(data: Tracks) -> CameraChoice:
    """The simplest model that a deforming subject's tracks allow."""
    zoom, perspective, doubt = _measure(Sample.of(data, FRAMES, POINTS).data)
    if perspective > np.clip(2 * doubt, *VISIBLE_PERSPECTIVE):
        reason = f"since near parts look larger, as from about {1 / perspective:.0f} radii away"
        return CameraChoice("pinhole", reason)
    if zoom > np.clip(2 * doubt, *VISIBLE_ZOOM):
        return CameraChoice("weak-perspective", f"since the magnification varies by {zoom:.0%}")
    return CameraChoice("orthographic", "since neither zoom nor perspective shows")


def _measure(data: Tracks) -> tuple[float, float, float]:
    """A short run of the learned prior, with the magnifications and the focal length free.

    Returns:
        The standard deviation of the log magnification; the rms radius over the distance; and the
        median relative change of the steadiest lengths.
    """
    views = Pinhole().build(data, Estimate(), Monitor()).views
    views = Usable.of(views).restrict(views)
    solver = EM(landmarks=LANDMARKS)
    settings = Learned(patches=(7,), pairs=0, temporal=False, skeleton=False)
    learner = solver.sequence(views, solver.choose(views), settings, lambda *_: None).begin(FRAMES)
    learner.learn_whole(9)
    learner.learn_parts(12)
    clip = learner.clip
    pairs = steadiest_pairs(clip.posterior, 4, max(3e-6, learner.noise_floor))
    changes = Spans.of(pairs.ends, clip.posterior).lengths / pairs.lengths[:, None] - 1
    doubt = float(np.median(np.abs(changes)))
    return float(np.log(clip.gains).std()), abs(clip.perspective), doubt
