"""Whether the camera that films a deforming subject zooms, or shows perspective."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.summary import Monitor
from nrsfm.geometry.views import Views
from nrsfm.planner.reconstruction_sample import Sample
from nrsfm.scene.deforming.em import EM
from nrsfm.scene.deforming.faults import mend
from nrsfm.scene.deforming.objective import steadiest_pairs
from nrsfm.scene.deforming.screening import Usable
from nrsfm.scene.deforming.settings import Learned, Pinhole
from nrsfm.scene.deforming.short_tracks import lasting
from nrsfm.scene.factors.pairs import Spans

FRAMES, POINTS, LANDMARKS = 50, 120, 32
# Errors of depth feign a little perspective or zoom. So between visible and plain, either counts
# only if some lengths are steadier with it than without, by these factors.
VISIBLE_PERSPECTIVE, PLAIN_PERSPECTIVE, PERSPECTIVE_STEADYING = 0.03, 0.1, 1.08
VISIBLE_ZOOM, ZOOMS, ZOOM_STEADYING = 0.008, (0.015, 0.025, 0.05), (1.5, 1.2, 1.0)
# Fewer points have too few steady lengths to show a focal length.
LEAST_POINTS = 8
# The perspective of a surface may show only as this much of either.
TRACE = 0.008


@dataclass(frozen=True)
class CameraChoice:
    """A camera model.

    Attributes:
        reason: a clause for the user.
        may_be_near: whether a model that suits the subject better might find perspective.
    """

    model: str
    reason: str
    may_be_near: bool = False


@dataclass(frozen=True)
class _Reading:
    """What a short run of the learned prior says.

    Attributes:
        zoom: the standard deviation of the log magnification.
        perspective: the rms radius over the distance.
        unsteadiness: the median relative change of the steadiest lengths.
    """

    zoom: float
    perspective: float
    unsteadiness: float


def choose_camera(data: Tracks) -> CameraChoice:
    """The simplest model that a deforming subject's tracks allow."""
    sample = Sample.of(lasting(data, LANDMARKS), FRAMES, POINTS)
    free = _read(Pinhole().build(sample.data, Estimate(), Monitor()).views)
    if _shows_perspective(sample, free):
        reason = (
            f"since near parts look larger, as from about {1 / free.perspective:.0f} radii away"
        )
        return CameraChoice("pinhole", reason, True)
    near = max(free.zoom, free.perspective) > TRACE
    needed = free.unsteadiness * np.interp(free.zoom, ZOOMS, ZOOM_STEADYING)
    if free.zoom > VISIBLE_ZOOM and _read(sample.views).unsteadiness > needed:
        reason = f"since the magnification varies by {free.zoom:.0%}"
        return CameraChoice("weak-perspective", reason, near)
    return CameraChoice("orthographic", "since neither zoom nor perspective shows", near)


def _shows_perspective(sample: Sample, free: _Reading) -> bool:
    if free.perspective < VISIBLE_PERSPECTIVE or sample.data.points < LEAST_POINTS:
        return False
    if free.perspective > PLAIN_PERSPECTIVE:
        return True
    affine = _read(replace(sample.views, scaled=True))
    return affine.unsteadiness > PERSPECTIVE_STEADYING * free.unsteadiness


def _read(views: Views) -> _Reading:
    """Run the learned prior briefly, with whatever `views` leaves open about the camera free."""
    usable = Usable.of(views)
    still = mend(views.source).still[usable.points]
    views = usable.restrict(views)
    solver = EM(landmarks=LANDMARKS)
    settings = Learned(patches=(7,), pairs=0, temporal=False, skeleton=False)
    learner = solver.sequence(views, solver.choose(views, still), settings, Monitor()).begin(FRAMES)
    learner.learn_whole(9)
    learner.learn_parts(12)
    clip = learner.clip
    pairs = steadiest_pairs(clip.posterior, 4, max(3e-6, learner.least_variance))
    changes = Spans.of(pairs.ends, clip.posterior).lengths / pairs.lengths[:, None] - 1
    zoom = float(np.log(clip.distances).std())
    return _Reading(zoom, abs(clip.perspective), float(np.median(np.abs(changes))))
