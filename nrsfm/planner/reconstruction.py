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
from nrsfm.planner.reconstruction_surface import focal_search, surface_fit, surface_stage
from nrsfm.planner.rigidity import EXACT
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
    """A config that holds the `stages`, and one line on each choice."""

    config: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def plan(data: Tracks, settings: Settings, seed: int, prior: ShapePrior | None = None) -> Plan:
    """Choose the stages for `data`, which holds no truth."""
    given = _given_camera(data, settings)
    if prior is not None:
        return _with_prior(given, prior)
    if settings.model == "isometric":
        return _surface_as_set(data, given)
    if settings.model == "deforming":
        return _deforming(data, given or choose_camera(data), "as set")

    sample, insist = Sample.of(data, FRAMES, POINTS, SUCCESSORS), settings.model == "rigid"
    if fit := rigid_fit(sample, given.model if given else "auto", seed, insist):
        return _rigid(sample, fit, given, insist)
    if insist:
        raise InputError("too few tracks overlap to fit a rigid scene; drop planner.model")
    camera = given or choose_camera(data)
    if camera.may_be_near and data.rotations is None and (surface := surface_fit(data, sample)):
        reason = f"since lengths on it change by only {surface.strain:.2%}"
        return _surface(surface.focal, given, reason)
    return _deforming(data, camera, "since no rigid scene fits the tracks")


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


def _surface(focal: float | None, given: CameraChoice | None, reason: str) -> Plan:
    if focal is not None or given is None:
        lens = f"with the focal length that leaves the least strain, {focal:.4g}"
        given = CameraChoice("pinhole", lens)
    return Plan({"stages": [surface_stage(focal)]}, _notes(f"isometric surface, {reason}", given))


def _surface_as_set(data: Tracks, given: CameraChoice | None) -> Plan:
    if given and given.model != "pinhole":
        raise InputError("an isometric surface needs a pinhole camera; drop planner.camera")
    if data.intrinsics is not None:
        return _surface(None, given, "as set")
    if (fit := focal_search(data)) is None:
        raise InputError(
            "an isometric surface needs a focal length, and the tracks do not show one; "
            "give --intrinsics F,CX,CY"
        )
    return _surface(fit.focal, given, "as set")


def _deforming(data: Tracks, camera: CameraChoice, reason: str) -> Plan:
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
    stage = {"regularizer": {"type": "learned"}, "solver": {"type": "em", "learn": False}}
    notes = _notes("the given prior", camera)
    return Plan({"problem": {"type": camera.model}, "stages": [stage]}, notes)
