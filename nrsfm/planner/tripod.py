"""Whether the default's depths may stand, or a stage for one camera must follow it."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np

from nrsfm.core.body_layouts import layout_named
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Stage
from nrsfm.core.pose_prior import PosePrior
from nrsfm.planner.reconstruction import Plan
from nrsfm.scene.deforming.short_tracks import short_life
from nrsfm.scene.priors.people import human_prior, names_a_person
from nrsfm.scene.tripod.posed import Trial
from nrsfm.scene.tripod.support import Support

Wish = PosePrior | Literal["human", "none"] | None

# Frames from which the default costs more than it adds to a pose prior, and those it is tried on.
LONG, EXCERPT = 5000, 400


def follow_up(
    data: Tracks, stages: Sequence[Stage], estimate: Estimate, prior: Wish, fixed_camera: bool
) -> Plan | None:
    """The stage to add once the planned `stages` have given `estimate`; None if it may stand."""
    asked = fixed_camera or prior not in (None, "none")
    # A person who stands still passes for rigid.
    suits = stages[-1].solver.name == "em" or names_a_person(data.point_names)
    if not asked and (data.rotations is not None or not suits):
        return None
    support = Support.of(estimate, data)
    stands = support is not None and support.stands
    firm = support is not None and support.beats_poses
    if not asked and (support is None or (firm and not layout_named(data.point_names or ()))):
        return None
    if not asked and short_life(data.visible) is not None:
        return None
    poses, mirrored, notes = _poses(data, estimate, prior)
    if not fixed_camera and poses == "none" and (stands or stages[-1].solver.name != "em"):
        return None
    # Only an affine camera's result can simply be reflected.
    only_mirror = firm and not fixed_camera and not (mirrored and estimate.intrinsics is not None)
    if only_mirror and not (mirrored or asked):
        return None
    return Plan(_config(poses, fixed_camera, stands, only_mirror), notes)


def prior_alone(
    data: Tracks, prior: Wish, fixed_camera: bool, default: Callable[[Tracks], Estimate]
) -> Plan | None:
    """The only stage for a long clip, if a pose prior would replace the default's depths anyway.

    The `default` is tried on an excerpt, unless the camera is known to stand still.
    """
    if data.frames <= LONG or data.rotations is not None:
        return None
    poses, _, notes = _poses(data, Estimate(), prior)
    if poses == "none" or short_life(data.visible) is not None:
        return None
    if not fixed_camera:
        seen = np.cumsum(data.visible.sum(axis=1))
        start = int(np.argmax(seen[EXCERPT:] - seen[:-EXCERPT])) + 1
        excerpt = data.select_frames(slice(start, start + EXCERPT))
        if (support := Support.of(default(excerpt), excerpt)) and support.beats_poses:
            return None
    notes.append("model: the pose prior alone, since the clip is long and the view does not circle")
    return Plan(_config(poses, fixed_camera), notes)


def _config(
    poses: str, fixed: bool, earlier_focal: bool = False, only_mirror: bool = False
) -> dict[str, Any]:
    stage = {
        "problem": {"type": "one-camera", "fixed": fixed, "earlier_focal": earlier_focal},
        "regularizer": {"type": "depth-prior", "poses": poses},
        "solver": {"type": "tripod", "only_mirror": only_mirror},
    }
    return {"stages": [stage]}


def _poses(data: Tracks, estimate: Estimate, wish: Wish) -> tuple[str, bool, list[str]]:
    """The setting `poses`, whether that prior opposes the estimate's depths, and notes."""
    if wish == "none" or (wish is None and not names_a_person(data.point_names)):
        return "none", False, []
    prior = wish if isinstance(wish, PosePrior) else human_prior()
    trial = Trial.of(prior, data, estimate)
    if wish is not None:
        return "given" if wish is prior else "human", trial.opposed, []
    if not trial.fits:
        return "none", False, ["poses: no prior, since only the names are human, not the tracks"]
    note = "poses: the human prior, since the names and the tracks fit it; --prior none declines"
    return "human", trial.opposed, [note]
