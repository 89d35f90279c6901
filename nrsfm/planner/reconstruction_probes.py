"""Quick trial fits on a sample of the tracks, by which the planner tells models apart."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrsfm.arrays import Array
from nrsfm.config.schema import parse_config
from nrsfm.data import Tracks
from nrsfm.errors import InputError
from nrsfm.estimate import Estimate
from nrsfm.geometry.cleaning import LEAST_OUTLIER
from nrsfm.geometry.fill import spread_indices
from nrsfm.geometry.rigidity import looks_like_noise, might_be_rigid
from nrsfm.geometry.selection import select_points
from nrsfm.pipeline import Run, reprojection_of, run_stages
from nrsfm.problems.pinhole import Pinhole
from nrsfm.problems.views import Views
from nrsfm.regularizers.learned import Learned
from nrsfm.solvers.depth_em.gaps import Usable
from nrsfm.solvers.em import EM
from nrsfm.summary import Monitor

SAMPLE_FRAMES, SAMPLE_POINTS = 30, 120
CAMERA_FRAMES = 50
TRIAL_ITERATIONS = 12
# A pinhole must leave less than this share of an affine camera's error.
PERSPECTIVE_GAIN = 0.95
# Tracks seen in less than this share of the frames would fall apart if frames were skipped.
SPARSE = 0.5


@dataclass(frozen=True)
class RigidFit:
    config: dict[str, Any]
    reason: str


@dataclass(frozen=True)
class CameraFit:
    """Attributes:
    zoom: standard deviation of the log magnification.
    perspective: the rms radius over the distance, of either sign.
    focal: in the input's units.
    """

    zoom: float
    perspective: float
    focal: float


def sample_of(data: Tracks, frames: int = SAMPLE_FRAMES, points: int = SAMPLE_POINTS) -> Tracks:
    """Frames and points from all over the tracks, whatever the order of the points."""
    share = data.visible.mean()
    if share < SPARSE:
        frames, points = int(frames * SPARSE / share), int(points * SPARSE / share)
    data = data.select_frames(spread_indices(data.frames, frames))
    if data.points <= points:
        return data
    views = Views.of(data)
    seen = data.visible.sum(axis=0)
    order = np.argsort(np.einsum("fpa,fpa->p", views.points, views.points) / np.maximum(seen, 1))
    order = order[seen[order] >= min(np.sort(seen)[-points], np.median(seen))]
    return select_points(data, order[spread_indices(len(order), points)])


def rigid_fit(sample: Tracks, camera: str, seed: int, insist: bool) -> RigidFit | None:
    """The simplest camera under which a rigid scene explains the tracks, if one does."""
    views = Views.of(sample)
    if not insist and not might_be_rigid(views.points, views.weights > 0):
        return None
    best: tuple[float, str, Array] | None = None
    for name in ["weak-perspective", "pinhole"] if camera == "auto" else [camera]:
        run = _trial(sample, _rigid_config(name, sample, "cauchy"), seed, TRIAL_ITERATIONS)
        if run is None:
            continue
        noise = run.stages[-1].report["noise"]
        residuals = (reprojection_of(run.estimate) - sample.tracks) / views.unit
        residuals[~sample.visible] = np.nan
        if best is None or noise < PERSPECTIVE_GAIN * best[0]:
            best = noise, name, residuals
        if noise < 1e-6 * views.unit:
            break
    if best is None:
        return None
    noise, name, residuals = best
    sizes = np.linalg.norm(residuals, axis=2)
    fitted = np.isfinite(sizes)
    explained = fitted.sum() > 0.5 * sample.visible.sum() and looks_like_noise(residuals, fitted)
    if not (insist or explained):
        return None
    gross = sizes[fitted] > max(LEAST_OUTLIER, 5 * np.median(sizes[fitted]))
    config = _rigid_config(name, sample, "cauchy" if gross.mean() > 0.002 else "squared")
    return RigidFit(
        config, f"since one shape under a {name} camera fits with an error of {noise:.2g}"
    )


def camera_fit(data: Tracks) -> CameraFit:
    """A short run of the learned prior, with the magnifications and the focal length free."""
    sample = sample_of(data, CAMERA_FRAMES)
    views = Pinhole().build(sample, Estimate(), Monitor()).views
    views = Usable.of(views).restrict(views)
    solver = EM(landmarks=32)
    settings = Learned(patches=(7,), pairs=0, temporal=False, skeleton=False)
    learner = solver.sequence(views, solver.choose(views), settings, lambda *_: None).begin(
        CAMERA_FRAMES
    )
    learner.learn_whole(9)
    learner.learn_parts(12)
    clip = learner.clip
    assert views.intrinsics is not None
    radius = views.unit * views.intrinsics[0, 0]
    focal = radius / max(abs(clip.perspective), 1e-6)
    return CameraFit(float(np.log(clip.gains).std()), clip.perspective, float(focal))


def strain(sample: Tracks, config: dict[str, Any]) -> float:
    """The median change of length along the object, when it is fitted as an isometric surface."""
    run = _trial(sample_of(sample, frames=12, points=100), config, 0, 4 * TRIAL_ITERATIONS)
    return run.stages[-1].report["median_strain"] if run else np.inf


def _rigid_config(camera: str, sample: Tracks, loss: str) -> dict[str, Any]:
    def adjustment(problem: str, **settings: Any) -> dict[str, Any]:
        section = {"type": problem, "loss": loss, **settings}
        return {"problem": section, "solver": "bundle-adjustment"}

    def factorization(problem: str, rank: int) -> list[dict[str, Any]]:
        stage = {
            "problem": problem,
            "regularizer": {"type": "rank", "rank": rank},
            "solver": "varpro",
        }
        # Bundle adjustment finds its own start unless the tracks are short.
        return [stage] if sample.visible.mean() < 0.8 and sample.rotations is None else []

    if camera in ("orthographic", "weak-perspective"):
        last = adjustment("rigid-weak-perspective", scaled=camera != "orthographic")
        return {"stages": [*factorization("affine", 3), last]}
    stages = factorization("pose", 4)
    if stages:
        stages.append(adjustment("rigid-projective"))
    return {"stages": [*stages, adjustment("rigid-pinhole", calibrate=sample.intrinsics is None)]}


def _trial(sample: Tracks, config: dict[str, Any], seed: int, iterations: int) -> Run | None:
    """None if the model cannot be fitted to these tracks at all."""
    stages = [
        stage
        if stage.regularizer
        else replace(stage, solver=replace(stage.solver, iterations=iterations))  # type: ignore[call-arg]
        for stage in parse_config(config, "reconstruct").stages
    ]
    try:
        return run_stages(stages, sample, seed)
    except InputError:
        return None
