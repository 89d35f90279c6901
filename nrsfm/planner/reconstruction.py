"""`auto` for reconstruct: which model the tracks call for, as a config of ordinary stages.

Each question is put to a small sample of the tracks: is the scene rigid, does the camera zoom or
show perspective, and is the object a surface that bends without stretching? What is neither rigid
nor such a surface goes to the learned prior.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.parts import setting
from nrsfm.core.prior import ShapePrior
from nrsfm.planner.reconstruction_camera import CameraChoice, choose_camera
from nrsfm.planner.reconstruction_rigid import RigidFit, rigid_fit, rigid_stages
from nrsfm.planner.reconstruction_sample import Sample
from nrsfm.planner.rigidity import EXACT
from nrsfm.planner.separate_motions import separate_motions_warning
from nrsfm.planner.surface_choice import surface_as_set, surface_choice
from nrsfm.scene.deforming.faults import mend
from nrsfm.scene.deforming.short_tracks import short_life
from nrsfm.scene.timeline import in_time_order

FRAMES, POINTS, SUCCESSORS = 24, 80, 8
ORDER_POINTS = 40
RIGID_CAMERA_REASONS = {
    "orthographic": "since neither zoom nor perspective shows",
    "weak-perspective": "since the magnification varies, and no perspective shows",
    "pinhole": "since it fits better than an affine one; its focal length is estimated",
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Chooses a rigid, isometric or deforming model, and a camera, from the tracks."""

    model: Literal["auto", "rigid", "isometric", "deforming"] = setting(
        "auto", "The kind of object, if you know it."
    )
    camera: Literal["auto", "orthographic", "weak-perspective", "pinhole"] = setting(
        "auto", "The camera model, if you know it. Intrinsics select a pinhole."
    )


@dataclass
class Plan:
    """A config that holds the `stages`, one line on each choice, and any on what none suits."""

    config: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def plan(data: Tracks, settings: Settings, seed: int, prior: ShapePrior | None = None) -> Plan:
    """Choose the stages for `data`, which holds no truth."""
    given = _given_camera(data, settings)
    if prior is not None:
        return _with_prior(given, prior)
    if settings.model == "isometric":
        chosen = surface_as_set(data, settings.camera)
        return Plan({"stages": [chosen.stage]}, chosen.notes)
    if settings.model == "deforming":
        return _deforming(data, given or choose_camera(mend(data).data), "as set")

    sample, insist = Sample.of(data, FRAMES, POINTS, SUCCESSORS), settings.model == "rigid"
    if fit := rigid_fit(sample, given.model if given else "auto", seed, insist):
        return _rigid(sample, fit, given, insist)
    if insist:
        raise InputError("too few tracks overlap to fit a rigid scene; drop planner.model")
    sound = mend(data).data
    camera = given or choose_camera(sound)
    if surface := surface_choice(data, sample, settings.camera, camera.may_be_near):
        return Plan({"stages": [surface.stage]}, surface.notes)
    deforming = _deforming(data, camera, "since no rigid scene fits the tracks")
    if len(set(data.individuals or ())) < 2 and (line := separate_motions_warning(sound)):
        deforming.warnings.append(line)
    return deforming


def _given_camera(data: Tracks, settings: Settings) -> CameraChoice | None:
    if settings.camera != "auto":
        return CameraChoice(settings.camera, "as set", settings.camera == "pinhole")
    if data.intrinsics is not None:
        return CameraChoice("pinhole", "since there are intrinsics", True)
    return None


def _notes(model: str, camera: CameraChoice) -> list[str]:
    return [f"model: {model}", f"camera: {camera.model}, {camera.reason}"]


def _rigid(sample: Sample, fit: RigidFit, given: CameraChoice | None, insist: bool) -> Plan:
    noise = fit.misfit.noise
    error = "exactly" if noise < EXACT else f"to {noise * sample.views.unit:.2g} in their own units"
    reason = f"as set; one shape fits the tracks {error}"
    if not insist:
        reason = f"since one shape fits the tracks {error}, with no sign of deformation"
    camera = given or CameraChoice(fit.camera, RIGID_CAMERA_REASONS[fit.camera])
    notes = _notes(f"rigid, {reason}", camera)
    if fit.robust:
        notes.append(
            f"loss: Cauchy, since about {fit.misfit.gross:.1%} of observations are far off"
        )
    return Plan({"stages": rigid_stages(sample, fit.camera, fit.robust)}, notes)


def _deforming(data: Tracks, camera: CameraChoice, reason: str) -> Plan:
    # Tracks come and go only in a video, and a sample of them would hardly overlap.
    ordered = short_life(data.visible) is not None
    if not ordered:
        views = Sample.of(data, data.frames, ORDER_POINTS).views
        ordered = in_time_order(views.points, views.weights > 0)
    stage = {"regularizer": {"type": "learned", "temporal": ordered}, "solver": {"type": "em"}}
    notes = _notes(f"articulated or deforming, {reason}", camera)
    if ordered:
        notes.append("frames: in time order, since neighbours are far more alike than others")
    else:
        notes.append("frames: taken as unordered, since nothing shows a continuous motion")
    return Plan({"problem": {"type": camera.model}, "stages": [stage]}, notes)


def _with_prior(given: CameraChoice | None, prior: ShapePrior) -> Plan:
    model = "pinhole" if prior.perspective else "weak-perspective"
    camera = given or CameraChoice(model, "to suit the prior")
    stage = {"regularizer": {"type": "learned"}, "solver": {"type": "em"}}
    notes = _notes("the given prior", camera)
    return Plan({"problem": {"type": camera.model}, "stages": [stage]}, notes)
