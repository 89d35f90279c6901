"""Whether one rigid scene explains the tracks, and under which camera."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nrsfm.core.estimate import Estimate
from nrsfm.geometry.projection import reprojection_of
from nrsfm.planner.reconstruction_sample import Sample
from nrsfm.planner.rigidity import DRIFT, EXACT, FEW_POINTS, LARGEST_NOISE, Misfit, might_be_rigid

Stage = dict[str, Any]

# A pinhole must leave less than this share of an affine camera's error.
PERSPECTIVE_SHARE = 0.9
# Below this visible share, bundle adjustment needs a factorization to start from.
SHORT_TRACKS = 0.6
STARTS = 4
# With fewer points in a frame, a robust loss or a free lens would explain any motion away.
LEAST_SPARE_POINTS = 7
TRIAL_LIMITS: dict[str, Stage] = {
    "varpro": {"starts": 1, "iterations": 40, "tolerance": 1e-4},
    "bundle-adjustment": {"iterations": 20, "tolerance": 1e-3},
}


@dataclass(frozen=True)
class RigidFit:
    """A trial fit of the sample, under a camera model or a projective camera.

    Attributes:
        robust: whether the tracks call for a robust loss.
    """

    camera: str
    misfit: Misfit
    estimate: Estimate
    robust: bool


def rigid_fit(sample: Sample, camera: str, seed: int, insist: bool) -> RigidFit | None:
    """The fit under `camera`, or under the simplest that serves if that is "auto".

    None if the tracks are not those of a rigid scene, unless `insist` takes them to be.
    """
    if not insist and not might_be_rigid(sample.views.points, sample.data.visible, sample.noise):
        return None
    affine = None
    if camera != "pinhole":
        affine = _trial(sample, "weak-perspective" if camera == "auto" else camera, seed)
    best, projective = affine, None
    settled = _is_minimal(sample) or (affine and affine.misfit.is_noise)
    if camera == "pinhole" or (camera == "auto" and not settled):
        # A projective fit is far quicker than a pinhole's, and bounds what that could gain.
        projective = None if _is_minimal(sample) else _trial(sample, "projective", seed)
        if projective is None or insist or _is_promising(sample, projective, affine):
            pinhole = _trial(sample, "pinhole", seed, projective.estimate if projective else None)
            best = pinhole if pinhole and _improves(pinhole, affine) else affine
    if best is None or not (insist or _explains(best, projective)):
        return None
    return _without_zoom(sample, best, seed) if camera == "auto" and best is affine else best


def rigid_stages(sample: Sample, camera: str, robust: bool) -> list[Stage]:
    """The stages that solve a rigid scene under this camera, on tracks like the sample."""

    def adjustment(problem: str, **settings: Any) -> Stage:
        section = {"type": problem, "loss": "cauchy" if robust else "squared", **settings}
        return {"problem": section, "solver": {"type": "bundle-adjustment"}}

    def factorization(problem: str, rank: int, **settings: Any) -> list[Stage]:
        if not _has_short_tracks(sample) or sample.data.rotations is not None:
            return []
        regularizer, solver = {"type": "rank", "rank": rank}, {"type": "varpro", "starts": STARTS}
        return [
            {"problem": {"type": problem, **settings}, "regularizer": regularizer, "solver": solver}
        ]

    if camera in ("orthographic", "weak-perspective"):
        last = adjustment("rigid-weak-perspective", scaled=camera != "orthographic")
        return [*factorization("affine", 3), last]
    stages = factorization("pose", 4, homogeneous=True)
    if not _is_minimal(sample):
        stages.append(adjustment("rigid-projective"))
    if camera == "pinhole":
        stages.append(adjustment("rigid-pinhole", calibrate=sample.data.intrinsics is None))
    return stages


def _trial(
    sample: Sample, camera: str, seed: int, start: Estimate | None = None
) -> RigidFit | None:
    """From a `start`, only the last stage runs. None if most of the sample cannot be fitted."""
    stages = rigid_stages(sample, camera, not _is_minimal(sample))[-1 if start else 0 :]
    for stage in stages:
        stage["solver"] |= TRIAL_LIMITS[stage["solver"]["type"]]
    if (run := sample.trial(stages, seed, start)) is None:
        return None
    data, views = sample.data, sample.views
    residuals = (reprojection_of(run.estimate) - data.tracks) / views.unit
    residuals[~data.visible] = np.nan
    if 2 * np.isfinite(residuals[..., 0]).sum() <= data.visible.sum():
        return None
    noise = run.stages[-1].report["noise"] / views.unit
    misfit = Misfit.of(residuals, noise, views.points, sample.consecutive)
    # Even a few gross errors can lead the search for a lens astray.
    delicate = camera == "pinhole" and data.intrinsics is None and misfit.gross > 0
    return RigidFit(camera, misfit, run.estimate, misfit.has_outliers or delicate)


def _explains(fit: RigidFit, projective: RigidFit | None) -> bool:
    """Whether what the fit leaves over is no deformation.

    A slight zoom, or pixels that are not square, leave a pattern that a projective fit takes out.
    """
    if fit.misfit.is_tracking_error:
        return True
    slight = fit.misfit.noise < DRIFT and fit.misfit.points >= FEW_POINTS
    return slight and projective is not None and projective.misfit.is_tracking_error


def _without_zoom(sample: Sample, scaled: RigidFit, seed: int) -> RigidFit:
    """The orthographic fit, unless it is worse than the `scaled` one by more than chance."""
    fixed = _trial(sample, "orthographic", seed)
    allowed = scaled.misfit.noise * (1 + 2 / np.sqrt(scaled.misfit.observations)) + EXACT
    return fixed if fixed and fixed.misfit.noise < allowed else scaled


def _is_minimal(sample: Sample) -> bool:
    return bool(sample.data.visible.sum(axis=1).mean() < LEAST_SPARE_POINTS)


def _has_short_tracks(sample: Sample) -> bool:
    return bool(sample.data.visible.mean() < SHORT_TRACKS)


def _is_promising(sample: Sample, projective: RigidFit, affine: RigidFit | None) -> bool:
    """Whether a pinhole might fit. It has more starts, and so may where the projective fit has
    failed outright, or has stopped short, as it does on short tracks."""
    misfit = projective.misfit
    failed = misfit.noise > (2 * affine.misfit.noise if affine else LARGEST_NOISE)
    if failed or (_has_short_tracks(sample) and misfit.noise < 2 * DRIFT):
        return True
    return misfit.is_tracking_error and _improves(projective, affine)


def _improves(fit: RigidFit, affine: RigidFit | None) -> bool:
    if affine is None:
        return True
    share = PERSPECTIVE_SHARE if affine.misfit.is_tracking_error else 1.0
    return fit.misfit.noise < share * affine.misfit.noise
