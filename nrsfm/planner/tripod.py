"""Whether the default's depths may stand, or a stage for one camera must follow it."""

from collections.abc import Sequence
from typing import Literal

from nrsfm.core.body_layouts import layout_named
from nrsfm.core.data import Tracks
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Stage
from nrsfm.core.pose_prior import PosePrior
from nrsfm.planner.reconstruction import Plan
from nrsfm.scene.deforming.relays import short_life
from nrsfm.scene.priors.people import human_prior, names_a_person
from nrsfm.scene.tripod.posed import Trial
from nrsfm.scene.tripod.support import Support

Wish = PosePrior | Literal["human", "none"] | None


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
    stage = {
        "problem": {"type": "one-camera", "fixed": fixed_camera, "earlier_focal": stands},
        "regularizer": {"type": "depth-prior", "poses": poses},
        "solver": {"type": "tripod", "only_mirror": only_mirror},
    }
    return Plan({"stages": [stage]}, notes)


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
