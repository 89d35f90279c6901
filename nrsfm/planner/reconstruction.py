"""`auto` for reconstruct: which model the tracks call for, as a config of ordinary stages.

Each question is put to a small sample of the tracks: is the scene rigid, does the camera zoom or
show perspective, and is the object a surface that bends without stretching?
"""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from nrsfm.component import setting
from nrsfm.data import Tracks
from nrsfm.errors import InputError
from nrsfm.estimate import ShapePrior
from nrsfm.geometry.timeline import in_time_order
from nrsfm.planner import reconstruction_probes as probes
from nrsfm.problems.views import Views

# κ, the rms radius over the distance, above which perspective is modelled.
VISIBLE_PERSPECTIVE = 0.04
# Standard deviation of the log magnification above which it is modelled.
VISIBLE_ZOOM = 0.008
ISOMETRIC_STRAIN = 0.012
LEAST_SURFACE_POINTS = 30


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The planner of `reconstruct`."""

    model: Literal["auto", "rigid", "isometric", "deforming"] = setting(
        "auto", "The kind of object, if you know it."
    )
    camera: Literal["auto", "orthographic", "weak-perspective", "pinhole"] = setting(
        "auto", "The camera model, if you know it. Intrinsics select a pinhole."
    )


@dataclass
class Plan:
    """A config's `problem` and `stages`, and one line on each choice."""

    config: dict[str, Any]
    notes: list[str] = field(default_factory=list)


def plan(data: Tracks, settings: Settings, seed: int, prior: ShapePrior | None = None) -> Plan:
    """Choose the stages for `data`, which holds no truth."""
    camera = settings.camera
    if camera == "auto" and data.intrinsics is not None:
        camera = "pinhole"
    if prior is not None:
        return _with_prior(camera, prior)
    sample = probes.sample_of(data)
    if settings.model in ("auto", "rigid"):
        fit = probes.rigid_fit(sample, camera, seed, insist=settings.model == "rigid")
        if fit is not None:
            return Plan(fit.config, [f"model: rigid, {fit.reason}"])
    reason = "as set" if settings.camera != "auto" else "since there are intrinsics"
    focal = None
    if camera == "auto" or (camera == "pinhole" and data.intrinsics is None):
        found = probes.camera_fit(data)
        focal = found.focal if abs(found.perspective) > VISIBLE_PERSPECTIVE else None
        if camera == "auto":
            camera, reason = _camera_model(found)
    notes = [f"camera: {camera}, {reason}"]
    if surface := _surface(data, sample, settings, camera, focal):
        return Plan(surface.config, surface.notes + notes)
    views = Views.of(probes.sample_of(data, data.frames))
    ordered = in_time_order(views.points, views.weights > 0)
    model = "as set" if settings.model != "auto" else "since no rigid scene fits the tracks"
    order = (
        "in time order" if ordered else "unordered, since neighbours are no more alike than others"
    )
    stage = {"regularizer": {"type": "learned", "temporal": ordered}, "solver": {"type": "em"}}
    return Plan(
        {"problem": {"type": camera}, "stages": [stage]},
        [f"model: articulated or deforming, {model}", *notes, f"frames: {order}"],
    )


def _with_prior(camera: str, prior: ShapePrior) -> Plan:
    if camera == "auto":
        camera = "pinhole" if prior.local["perspective"][0] else "weak-perspective"
    stage = {"regularizer": {"type": "learned"}, "solver": {"type": "em", "learn": False}}
    notes = [f"model: the given prior, under a {camera} camera"]
    return Plan({"problem": {"type": camera}, "stages": [stage]}, notes)


def _camera_model(found: probes.CameraFit) -> tuple[str, str]:
    if abs(found.perspective) > VISIBLE_PERSPECTIVE:
        return (
            "pinhole",
            f"since near parts look larger, as from {1 / abs(found.perspective):.2g} radii away",
        )
    if found.zoom > VISIBLE_ZOOM:
        return "weak-perspective", f"since the magnification varies by {found.zoom:.0%}"
    return "orthographic", "since neither zoom nor perspective shows"


def _surface(
    data: Tracks, sample: Tracks, settings: Settings, camera: str, focal: float | None
) -> Plan | None:
    """The plan for an isometric surface, if that is what the object is."""
    problem: dict[str, Any] = {"type": "isometric"}
    if data.intrinsics is None:
        problem["focal"] = focal
    config = {"problem": problem, "stages": [{"solver": {"type": "isometric-newton"}}]}
    possible = camera == "pinhole" and (data.intrinsics is not None or focal is not None)
    if settings.model == "isometric":
        if not possible:
            raise InputError("an isometric surface needs perspective; give --intrinsics F,CX,CY")
        return Plan(config, ["model: isometric surface, as set"])
    if settings.model != "auto" or not possible or data.rotations is not None:
        return None
    if data.points < LEAST_SURFACE_POINTS:
        return None
    strain = probes.strain(sample, config)
    if not np.isfinite(strain) or strain > ISOMETRIC_STRAIN:
        return None
    return Plan(config, [f"model: isometric surface, since lengths on it change by {strain:.1%}"])
