"""One camera on a tripod.

Real trackers' output from fixed cameras, one view at a time, with the true lens and detections
below a confidence of 0.3 hidden (0.5 for the hand). Errors are `relative-clip`, mostly as a share
of the flat baseline's. The *tuning* views served to set the stage's constants, together with filmed
motion capture. The *other* views did not, though two showed bugs that were mended. No prior has
learned from the frames that it is scored on.

People are scored on their 12 limb joints, with no mirror forgiven. The priors of `learn` get 3,000
steps. Errors against the uncertainty are taken after each frame's centre and scale. Its ranks are
from clips of `motion/` that served no tuning, filmed from 5° to 35° above with 1% of lasting noise;
their prior has half the steps, on other bodies' clips. The long clip is the simulated walker with
that noise, 1% of outliers and 5% of gaps, as a whole process with `--fixed-camera`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from scipy.stats import spearmanr

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.geometry.lenses import lens_of
from nrsfm.io import load_views
from nrsfm.metrics import fixed_cameras
from nrsfm.metrics.alignment import centred
from nrsfm.scene.priors.matching import matched
from nrsfm.scene.priors.people import LIMBS
from nrsfm.simulate.detector import Detector
from nrsfm.simulate.paths import Path as CameraPath
from nrsfm.simulate.rig import make_rig

PROTOCOL, SHARE = "relative-clip", "share of flat"
TUNING = {
    "shelf_0": range(5),
    "balance": range(4),
    "mouse_2": (0, 2, 4),
    "fly": range(3),
    "cheetah_1": (0, 1),
}
# These showed faults, and so came to serve for tuning too.
HARD = {
    "balance_mediapipe": range(4),
    "mouse_0": (0, 2, 4),
    "hand_0": (0, 1),
    "cheetah_0": (0, 1, 2),
}
OTHER = {"shelf_1": (0, 2), "mouse_1": (1, 3), "hand_1": (0, 2), "cheetah_1": (2, 5)}
PEOPLE = {"shelf_0": 0.13, "balance": 0.20, "shelf_1": None}
STEPS, LATER = 3000, slice(250, None)
# What each prior learns from, what it is tried on, and the target.
LEARNED: dict[str, tuple[Any, ...]] = {
    "the fly's first 250 frames, on its last 250": (("fly",), slice(250), "fly", range(3), 0.2),
    "hand_0, on hand_1": (("hand_0",), slice(None), "hand_1", range(4), 0.5),
    "mouse_0 and mouse_1, on mouse_2": (
        ("mouse_0", "mouse_1"),
        slice(None),
        "mouse_2",
        (0, 2, 4),
        0.7,
    ),
}
LASTING_NOISE = {"noise": 0.01, "correlation": 0.8}


@dataclass(frozen=True)
class Scored:
    view: nrsfm.Tracks
    result: nrsfm.Reconstruction

    @property
    def truth(self) -> np.ndarray:
        return self.view.truth @ self.view.rotations.mT + self.view.translations[:, None]

    def counted(self, limbs: bool) -> np.ndarray:
        if not limbs:
            return self.view.visible
        return self.view.visible & (matched(self.view.point_names, LIMBS) >= 0)

    def error(self, limbs: bool = False, points: np.ndarray | None = None) -> float:
        points = self.result.camera_frame() if points is None else points
        return fixed_cameras.relative_clip(
            points, self.truth, self.counted(limbs), mirror=not limbs
        )

    def flat(self, limbs: bool = False) -> float:
        lens = lens_of(self.view.intrinsics, self.view.distortion)
        return fixed_cameras.flat(self.view.tracks, self.truth, self.counted(limbs), lens)

    @property
    def share(self) -> float:
        return self.error() / self.flat()

    @property
    def warns(self) -> bool:
        return any("depth" in line for line in self.result.warnings)

    def misses(self) -> tuple[np.ndarray, np.ndarray]:
        """The counted points' errors and stated deviations, under the better mirror."""
        found = self.result.camera_frame()
        counted = fixed_cameras.in_full_frames(self.view.visible & ~np.isnan(self.truth[..., 0]))
        counted &= ~np.isnan(found[..., 0])
        found, truth = centred(found, counted), centred(self.truth, counted)
        options = []
        for ours in (found, found * (1, 1, -1)):
            scales = (ours * truth).sum(axis=(1, 2)) / ((ours**2).sum(axis=(1, 2)) + 1e-30)
            errors = np.linalg.norm(scales[:, None, None] * ours - truth, axis=2)
            stated = (scales * self.result.scales)[:, None] * self.result.uncertainty
            options.append((errors[counted], stated[counted]))
        return min(options, key=lambda option: option[0].mean())


@cache
def _views(folder: Path, name: str) -> list[nrsfm.Tracks]:
    return load_views(folder / f"{name}.npz", min_confidence=0.5 if "hand" in name else 0.3)


@cache
def _run(folder: Path, name: str, camera: int, named: bool) -> Scored:
    view = _views(folder, name)[camera]
    bare = replace(view, point_names=None, edges=None, symmetry=None)
    return Scored(view, nrsfm.reconstruct(view if named else bare))


def _runs(bench: Bench, views: dict[str, Any], named: bool = False) -> list[Scored]:
    folder = bench.data("footage")
    return [_run(folder, name, camera, named) for name in views for camera in views[name]]


def _people(bench: Bench, name: str) -> list[Scored]:
    return _runs(bench, {name: (OTHER | HARD | TUNING)[name]}, True)


def measure_unnamed(bench: Bench) -> Iterator[Row]:
    for case, views in (("tuning", TUNING), ("harder tuning", HARD), ("other", OTHER)):
        shares = [run.share for run in _runs(bench, views)]
        each = (
            f"{name} {fmean(run.share for run in _runs(bench, {name: views[name]})):.2f}"
            for name in views
        )
        note = f"{', '.join(each)}; the worst view {max(shares):.2f}"
        case = f"no prior, no names: {len(shares)} {case} views"
        yield Row(case, SHARE, fmean(shares), at_most=0.7, note=note)
        yield Row(f"{case}, none above 1.05", "claim", max(shares) <= 1.05)


def measure_people(bench: Bench) -> Iterator[Row]:
    for name, target in PEOPLE.items():
        runs = _people(bench, name)
        note = f"flat: {fmean(run.flat(True) for run in runs):.2f}"
        error = fmean(run.error(True) for run in runs)
        yield Row(f"the prior for people: {name}", PROTOCOL, error, at_most=target, note=note)
    runs = _people(bench, "balance_mediapipe")
    with np.load(bench.data("footage/balance_mediapipe.npz")) as file:
        own = fmean(map(Scored.error, runs, [True] * len(runs), file["mediapipe_world"]))
    error, note = fmean(run.error(True) for run in runs), f"MediaPipe's own 3D: {own:.2f}"
    yield Row("the same: balance from MediaPipe's 2D", PROTOCOL, error, at_most=own, note=note)


def measure_honesty(bench: Bench) -> Iterator[Row]:
    runs = [run for views in (TUNING, HARD, OTHER) for run in _runs(bench, views)]
    runs += [run for name in (*PEOPLE, "balance_mediapipe") for run in _people(bench, name)]
    pairs = [run.misses() for run in runs]
    beyond = np.array([np.mean(errors > 3 * stated) for errors, stated in pairs])
    ratios = np.array([np.median(stated) / np.median(errors) for errors, stated in pairs])
    for case, values, most in (("points beyond 3 sd", beyond, 0.1), ("sd over error", ratios, 2.5)):
        note = f"the median of those {len(runs)} runs; {(values > most).sum()} are above {most}, "
        yield Row(case, "ratio", float(np.median(values)), note=f"{note}up to {values.max():.2f}")
        yield Row(f"{case}: no run above {most}", "claim", bool(values.max() <= most))
    poor = [run.warns for run in runs if run.share > 0.8]
    note = f"of the {len(poor)} runs above 0.8 of flat"
    yield Row("runs that warn of depth", "count", sum(poor), at_least=len(poor), note=note)


def measure_learned(bench: Bench) -> Iterator[Row]:
    folder = bench.data("footage")
    for case, (sources, frames, name, cameras, target) in LEARNED.items():
        clips = [_views(folder, source)[0].select_frames(frames) for source in sources]
        prior, units = bench.timed(nrsfm.learn, clips, steps=STEPS)
        later = LATER if name in sources else slice(None)
        views = [_views(folder, name)[camera].select_frames(later) for camera in cameras]
        runs = [Scored(view, nrsfm.reconstruct(view, prior=prior)) for view in views]
        note = f"flat: {fmean(run.flat() for run in runs):.2f}; learned in {units:.0f} units"
        share = fmean(run.share for run in runs)
        yield Row(f"a prior from {case}", SHARE, share, at_most=target, note=note)


def measure_world(bench: Bench) -> Iterator[Row]:
    views = _views(bench.data("footage"), "shelf_0")[::2]
    results = [nrsfm.reconstruct(view, fixed_camera=True) for view in views]
    pairs = list(zip(views, results, strict=True))
    error = fmean(fixed_cameras.world(r.shapes, v.truth, v.visible) for v, r in pairs)
    lean = fmean(np.arccos(r.rotations[0, :, 2] @ v.rotations[0, :, 2]) for v, r in pairs)
    note = f"the vertical is off by {np.degrees(lean):.1f}°"
    yield Row("`--fixed-camera`: the path in shelf_0, cameras 0, 2, 4", "world", error, note=note)


def _clips(bench: Bench, *files: str) -> list[nrsfm.Tracks]:
    """With z up."""
    clips = []
    for name in files:
        with np.load(bench.data(f"motion/{name}.npz")) as file:
            points, numbers = file["points"][..., [2, 0, 1]], file["clip"]
            names = file["names"].tolist()
        shapes = (points[numbers == number] for number in np.unique(numbers))
        clips += [nrsfm.Tracks(each[..., :2], truth=each, point_names=names) for each in shapes]
    return clips


def _filmed(clip: nrsfm.Tracks, rng: np.random.Generator) -> nrsfm.Tracks:
    """Five seconds from its middle, by a camera on a tripod."""
    truth = clip.truth[max(clip.frames // 2 - 75, 0) :][:150]
    middle, frames = truth.mean(axis=(0, 1)), len(truth)
    distance = np.linalg.norm(truth - middle, axis=2).max()
    distance += rng.uniform(5, 10) * fixed_cameras.rms_radius(truth)
    rotations = CameraPath(np.zeros(frames), rng.uniform(5, 35), 0.0).rotations(rng.uniform(0, 360))
    shifts, lens = [0, 0, distance] - rotations @ middle, np.diag([1200.0, 1200.0, 1.0])
    camera = {"rotations": rotations, "translations": shifts, "scales": np.ones(frames)}
    tracks = lens_of(lens, None).image(truth @ rotations.mT + shifts[:, None])
    view = nrsfm.Tracks(
        tracks, truth=truth, intrinsics=lens, point_names=clip.point_names, **camera
    )
    return Detector(**LASTING_NOISE).detect(view, rng, False)


def measure_ranks(bench: Bench) -> Iterator[Row]:
    rng, own = np.random.default_rng(0), _clips(bench, "cmu_own_skeletons")
    others = _clips(bench, "cmu_actions", "cmu_dances", "cmu_retargeted")
    prior = nrsfm.learn(others, up="z", elevations=(0, 45), steps=STEPS // 2)
    cases: dict[str, tuple[Sequence[nrsfm.Tracks], Any]] = {
        "no prior": ([*own[2::3], *_clips(bench, "dog")[1::3]], "none"),
        "a prior": (own[1::3], prior),
    }
    for case, (clips, wish) in cases.items():
        views = [_filmed(clip, rng) for clip in clips]
        runs = [Scored(view, nrsfm.reconstruct(view, prior=wish)) for view in views]
        pairs = [np.array(run.misses()) / fixed_cameras.rms_radius(run.truth) for run in runs]
        rank = spearmanr(*map(np.concatenate, zip(*pairs, strict=True))).statistic
        within = fmean(spearmanr(*pair).statistic for pair in pairs)
        note = f"of all their points, in radii; within a clip {within:.2f}"
        case = f"sd against error, {len(views)} filmed clips, {case}"
        yield Row(case, "rank correlation", float(rank), at_least=0.5, note=note)


def measure_long(bench: Bench) -> Iterator[Row]:
    faults = {"outliers": 0.01, "hide": 0.05, **LASTING_NOISE}
    whole, runs, errors = make_rig("walker", 108_000, cameras=1, **faults)[0][0], [], []
    for view in (whole.select_frames(slice(frames)) for frames in (300, 10_800, 108_000)):
        bare = replace(view, truth=None, rotations=None, translations=None, scales=None)
        nrsfm.save(bare, bench.scratch / "in.h5")
        runs.append(bench.nrsfm("reconstruct", "in.h5", "--fixed-camera", "-o", "out.h5"))
        found = nrsfm.load(bench.scratch / "out.h5")
        errors.append(nrsfm.evaluate(found, view, "relative-no-mirror")["relative-no-mirror"])
    note = (
        f"{runs[2].gigabytes:.2f} GB; a tenth of the frames takes {runs[1].units:.1f} units; "
        f"`relative-no-mirror` {errors[2]:.3f}, and {errors[0]:.3f} on 300 frames"
    )
    case = f"the prior for people, 108,000 frames × {whole.points} points"
    yield Row(case, "units", runs[2].units, at_most=15, note=note)
    yield Row("the same in 1.5 GB", "claim", runs[2].gigabytes <= 1.5)
