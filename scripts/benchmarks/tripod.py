"""One camera on a tripod.

Real trackers' output from fixed cameras, one view at a time, with the true lens and detections
below a confidence of 0.3 hidden (0.5 for the hand). Errors are `relative-clip`, mostly as a share
of the flat baseline's. These views also served to set the stage's constants, together with filmed
motion capture; no prior has learned from the frames that it is scored on.

People are scored on their 12 limb joints, with no mirror forgiven. The priors of `learn` get 3,000
steps and no `--up`. Errors against the uncertainty are taken after each frame's scale.
"""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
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
from nrsfm.simulate.rig import make_rig

PROTOCOL, SHARE = "relative-clip", "share of flat"
VIEWS = {
    "shelf_0": range(5),
    "balance": range(4),
    "mouse_2": (0, 2, 4),
    "fly": range(3),
    "cheetah_1": (0, 1),
}
PEOPLE = {"shelf_0": 0.13, "balance": 0.20}
LATER = slice(250, None)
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


def _mean(values: Any) -> float:
    return statistics.fmean(values)


def measure_unnamed(bench: Bench) -> Iterator[Row]:
    folder, every = bench.data("footage"), []
    for name, cameras in VIEWS.items():
        every += (runs := [_run(folder, name, camera, False) for camera in cameras])
        note = f"flat: {_mean(run.flat() for run in runs):.2f}"
        yield Row(
            f"no prior, no names: {name}", PROTOCOL, _mean(map(Scored.error, runs)), note=note
        )
    shares = [run.share for run in every]
    yield Row(f"mean of those {len(every)} views", SHARE, _mean(shares), at_most=0.7)
    yield Row("the worst of them", SHARE, max(shares), at_most=1.05)


def measure_people(bench: Bench) -> Iterator[Row]:
    folder = bench.data("footage")
    for name, target in PEOPLE.items():
        runs = [_run(folder, name, camera, True) for camera in VIEWS[name]]
        note = f"flat: {_mean(run.flat(True) for run in runs):.2f}"
        error = _mean(run.error(True) for run in runs)
        yield Row(f"the prior for people: {name}", PROTOCOL, error, at_most=target, note=note)
    runs = [_run(folder, "balance_mediapipe", camera, True) for camera in range(4)]
    with np.load(folder / "balance_mediapipe.npz") as file:
        own = [run.error(True, xyz) for run, xyz in zip(runs, file["mediapipe_world"], strict=True)]
    error, note = (
        _mean(run.error(True) for run in runs),
        f"MediaPipe's own 3D, from the pixels: {_mean(own):.2f}",
    )
    yield Row("balance from MediaPipe's 2D", PROTOCOL, error, note=note)


def measure_honesty(bench: Bench) -> Iterator[Row]:
    folder = bench.data("footage")
    runs = [_run(folder, name, camera, False) for name in VIEWS for camera in VIEWS[name]]
    runs += [_run(folder, name, camera, True) for name in PEOPLE for camera in VIEWS[name]]
    pairs = [run.misses() for run in runs]
    beyond = max(float(np.mean(errors > 3 * stated)) for errors, stated in pairs)
    ratio = max(float(np.median(stated) / np.median(errors)) for errors, stated in pairs)
    worst = f"the worst of those {len(runs)} runs"
    yield Row("points beyond 3 sd", "share", beyond, at_most=0.1, note=worst)
    yield Row("median sd over median error", "ratio", ratio, at_most=2.5, note=worst)
    warned = all(run.warns for run in runs if run.share > 0.8)
    yield Row("every view above 0.8 of flat warns of depth", "claim", warned)


def measure_learned(bench: Bench) -> Iterator[Row]:
    folder = bench.data("footage")
    for case, (sources, frames, name, cameras, target) in LEARNED.items():
        clips = [_views(folder, source)[0].select_frames(frames) for source in sources]
        prior, units = bench.timed(nrsfm.learn, clips, steps=3000)
        later = LATER if name in sources else slice(None)
        views = [_views(folder, name)[camera].select_frames(later) for camera in cameras]
        runs = [Scored(view, nrsfm.reconstruct(view, prior=prior)) for view in views]
        note = f"flat: {_mean(run.flat() for run in runs):.2f}; learned in {units:.0f} units"
        share = _mean(run.share for run in runs)
        yield Row(f"a prior from {case}", SHARE, share, at_most=target, note=note)


def measure_world(bench: Bench) -> Iterator[Row]:
    views = _views(bench.data("footage"), "shelf_0")[::2]
    results = [nrsfm.reconstruct(view, fixed_camera=True) for view in views]
    pairs = list(zip(views, results, strict=True))
    error = _mean(fixed_cameras.world(r.shapes, v.truth, v.visible) for v, r in pairs)
    lean = _mean(np.arccos(r.rotations[0, :, 2] @ v.rotations[0, :, 2]) for v, r in pairs)
    yield Row("`--fixed-camera`, shelf_0 cameras 0, 2, 4: the path", "world", error)
    yield Row("the same: the vertical's error", "degrees", float(np.degrees(lean)))


def measure_ranks(bench: Bench) -> Iterator[Row]:
    """Bodies and motions that the prior for people has never seen, with and without a turn."""
    errors, stated = [], []
    for seed, (name, turn) in enumerate([("walker", 0), ("jumper", 0), ("walker", 0.3)] * 2):
        options = {"turn": turn, "travel": seed // 3, "noise": 0.01, "correlation": 0.8}
        view = make_rig(name, 100, seed=seed, cameras=1, **options)[0][0]
        misses = Scored(view, nrsfm.reconstruct(view)).misses()
        errors.append(misses[0])
        stated.append(misses[1])
    rank = spearmanr(np.concatenate(errors), np.concatenate(stated)).statistic
    yield Row(
        "sd against error, six simulated people", "rank correlation", float(rank), at_least=0.5
    )
