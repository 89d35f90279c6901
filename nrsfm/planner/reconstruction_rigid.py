"""Whether one rigid scene explains the tracks, and under which camera."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nrsfm.estimate import Estimate
from nrsfm.geometry.rigidity import DRIFT, FEW_POINTS, LARGEST_NOISE, Misfit, might_be_rigid
from nrsfm.pipeline import reprojection_of
from nrsfm.planner.reconstruction_sample import Sample

Stage = dict[str, Any]

# A pinhole must leave less than this share of an affine camera's error.
PERSPECTIVE_GAIN = 0.9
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
    """A trial fit of the sample, under a camera model or a projective camera."""

    camera: str
    misfit: Misfit
    estimate: Estimate


def rigid_fit(sample: Sample, camera: str, seed: int, insist: bool) -> RigidFit | None:
    """The fit under `camera`, or under the simplest that serves if that is "auto".

    None if the tracks are not those of a rigid scene, unless `insist` takes them to be.
    """
    if not insist and not might_be_rigid(sample.views.points, sample.data.visible, sample.noise):
        return None
    affine = None
    if camera != "pinhole":
        affine = _trial(sample, "weak-perspective" if camera == "auto" else camera, seed)
        if affine and camera == "auto" and not _zooms(affine):
            affine = RigidFit("orthographic", affine.misfit, affine.estimate)
        if camera != "auto" or _is_minimal(sample) or (affine and affine.misfit.is_noise):
            return affine if affine and (insist or affine.misfit.is_tracking_error) else None

    # A projective fit is far quicker than a pinhole's, and bounds what that could gain.
    projective = None if _is_minimal(sample) else _trial(sample, "projective", seed)
    best = affine
    if projective is None or insist or _is_promising(sample, projective, affine):
        pinhole = _trial(sample, "pinhole", seed, projective and projective.estimate)
        if pinhole and _improves(pinhole, affine):
            best = pinhole
    if best is None or insist or best.misfit.is_tracking_error:
        return best
    # A slight zoom, or pixels that are not square, leave a pattern that is no deformation.
    slight = best.misfit.noise < DRIFT and best.misfit.points >= FEW_POINTS
    return best if slight and projective and projective.misfit.is_tracking_error else None


def rigid_stages(sample: Sample, camera: str, robust: bool) -> list[Stage]:
    """The stages that solve a rigid scene under this camera, on tracks like the sample."""

    def adjustment(problem: str, **settings: Any) -> Stage:
        section = {"type": problem, "loss": "cauchy" if robust else "squared", **settings}
        return {"problem": section, "solver": {"type": "bundle-adjustment"}}

    def factorization(problem: str, rank: int) -> list[Stage]:
        if not _has_short_tracks(sample) or sample.data.rotations is not None:
            return []
        regularizer, solver = {"type": "rank", "rank": rank}, {"type": "varpro", "starts": STARTS}
        return [{"problem": {"type": problem}, "regularizer": regularizer, "solver": solver}]

    if camera in ("orthographic", "weak-perspective"):
        last = adjustment("rigid-weak-perspective", scaled=camera != "orthographic")
        return [*factorization("affine", 3), last]
    stages = factorization("pose", 4)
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
    return RigidFit(camera, misfit, run.estimate)


def _zooms(fit: RigidFit) -> bool:
    """Whether the scales vary by more than the noise would make them."""
    assert fit.estimate.scales is not None
    expected = fit.misfit.noise / np.sqrt(max(fit.misfit.points, 1))
    return bool(np.nanstd(np.log(fit.estimate.scales)) > 2.5 * expected + 1e-6)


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
    gain = PERSPECTIVE_GAIN if affine.misfit.is_tracking_error else 1.0
    return fit.misfit.noise < gain * affine.misfit.noise
