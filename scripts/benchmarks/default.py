"""The default on hand-held footage.

Motion capture is filmed by a simulated hand-held camera: any start angle, 10° of wobble, drifting
in the image, in pixels, with the points shuffled and no skeleton. Noise is a share of the subject's
rms radius. Errors are `relative-scaled`, as the mean over pickup, yoga and stretch, which also
served for tuning, under other camera paths. At 90° the error depends much on the start angle, so
that row is the mean over four paths for each sequence. The notes give the error of EM-PND2, the
most accurate public code, on a test bed of the same description.

Filmed drink and dance were kept out of tuning. The jumper and the animal are simulated; other seeds
of them were watched during tuning. The ablation runs on every second frame, with one path for each
sequence.
"""

import statistics
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.metrics.comparison import Comparison
from nrsfm.simulate.filming import Camera, film
from nrsfm.simulate.scenes import Damage, make_scene, make_subject

PROTOCOL = "relative-scaled"
TUNED = ("pickup", "yoga", "stretch")
SEED = 100
# Camera, damage, target, and the error of EM-PND2.
REGIMES: dict[str, tuple[dict[str, Any], dict[str, Any], float, float]] = {
    "two turns, clean": ({}, {}, 0.030, 0.148),
    "1% noise, 25% hidden in runs": ({}, {"noise": 0.01, "occlude": 0.25}, 0.045, 0.124),
    "0.3% noise, 3% outliers": ({}, {"noise": 0.003, "outliers": 0.03}, 0.035, 0.116),
    "scale swinging by 30%": ({"model": "weak-perspective"}, {"noise": 0.003}, 0.035, 0.081),
    "calibrated pinhole, 5 radii away": ({"model": "pinhole"}, {"noise": 0.003}, 0.040, 0.134),
    "90° in all, 0.3% noise": ({"turn": 90}, {"noise": 0.003}, 0.110, 0.220),
}
CLEAN, GAPS, OUTLIERS, _, _, SLOW = REGIMES
ABLATIONS = {
    "everything": ({}, (CLEAN, SLOW, GAPS, OUTLIERS)),
    "no patches": ({"regularizer.patches": []}, (CLEAN, SLOW)),
    "no pairs": ({"regularizer.pairs": 0}, (CLEAN, SLOW)),
    "no links in time": ({"regularizer.temporal": False}, (CLEAN, GAPS)),
    "no search for outliers": ({"solver.robust": False}, (OUTLIERS,)),
}


@cache
def _shapes(folder: Path, name: str) -> np.ndarray:
    if name in ("jumper", "animal"):
        return make_subject(name, seed=SEED).shapes
    return nrsfm.load(folder / f"{name}.mat").truth


def _scene(bench: Bench, name: str, regime: str, step: int = 1, take: int = 0) -> nrsfm.Tracks:
    camera, damage, _, _ = REGIMES[regime]
    seed = SEED + len(name) + 10 * take
    filmed = film(_shapes(bench.data("mocap"), name)[::step], Camera(**camera), seed)
    return Damage(**damage, shuffle_points=True).apply(filmed, seed)


def _error(scene: nrsfm.Tracks, result: nrsfm.Reconstruction) -> float:
    return nrsfm.evaluate(result, scene, PROTOCOL)[PROTOCOL]


def _honesty(scene: nrsfm.Tracks, result: nrsfm.Reconstruction) -> tuple[float, float, float]:
    """Rank correlation of uncertainty and error, the share beyond 3σ, and the medians' ratio."""
    found = result.shapes @ result.rotations.swapaxes(1, 2)
    true = Comparison(result, scene).camera_truth
    found, true = (points - points.mean(axis=1, keepdims=True) for points in (found, true))
    true *= found[..., :2].std(axis=(1, 2), keepdims=True) / true[..., :2].std(
        (1, 2), keepdims=True
    )
    true[..., 2] *= np.sign((found * true)[..., 2].sum())
    errors, deviations = np.linalg.norm(found - true, axis=2).ravel(), result.uncertainty.ravel()
    beyond = float((errors > 3 * deviations).mean())
    return spearmanr(errors, deviations)[0], beyond, np.median(deviations) / np.median(errors)


def measure_regimes(bench: Bench) -> Iterator[Row]:
    honesty = {}
    for regime, (_, _, target, public) in REGIMES.items():
        takes = range(4 if regime == SLOW else 1)
        scenes = [_scene(bench, name, regime, take=take) for name in TUNED for take in takes]
        runs = [(scene, nrsfm.reconstruct(scene)) for scene in scenes]
        error = statistics.fmean(_error(*run) for run in runs)
        yield Row(regime, PROTOCOL, error, at_most=target, note=f"EM-PND2: {public}")
        honesty[regime] = np.mean([_honesty(*run) for run in runs], axis=0)
    for name, regimes in (("two turns", list(REGIMES)[:-1]), ("90°", [SLOW])):
        ranks, beyond, ratio = np.mean([honesty[regime] for regime in regimes], axis=0)
        case = f"uncertainty, {name}"
        yield Row(case, "rank correlation with the error", ranks, at_least=0.5)
        yield Row(case, "share of errors beyond 3σ", beyond, at_most=0.1)
        yield Row(
            case, "median σ over median error, or its inverse", max(ratio, 1 / ratio), at_most=3
        )


def measure_others(bench: Bench) -> Iterator[Row]:
    for name, step in (("drink", 3), ("dance", 1), ("jumper", 1), ("animal", 1)):
        for regime in (CLEAN, GAPS, SLOW):
            scene = _scene(bench, name, regime, step)
            yield Row(f"{name}: {regime}", PROTOCOL, _error(scene, nrsfm.reconstruct(scene)))


def measure_ablation(bench: Bench) -> Iterator[Row]:
    config = {"problem": "orthographic", "stages": [{"regularizer": "learned", "solver": "em"}]}
    for name, (changes, regimes) in ABLATIONS.items():
        settings = {f"stages.0.{key}": value for key, value in changes.items()}
        for regime in regimes:
            scenes = [_scene(bench, subject, regime, step=2) for subject in TUNED]
            errors = [_error(s, nrsfm.reconstruct(s, config, settings=settings)) for s in scenes]
            yield Row(f"ablation, {name}: {regime}", PROTOCOL, statistics.fmean(errors))


def measure_skeleton(bench: Bench) -> Iterator[Row]:
    scenes = [
        make_scene(
            name, frames=150, seed=seed, turn=90, bone_lengths=True, damage=Damage(noise=0.003)
        )
        for name in ("walker", "jumper", "animal")
        for seed in (SEED, SEED + 1)
    ]
    told = {
        "nothing": (),
        "edges": ("edges",),
        "edges and symmetry": ("edges", "symmetry"),
        "edges and lengths": ("edges", "edge_lengths"),
    }
    for name, fields in told.items():
        inputs = [nrsfm.Tracks(s.tracks, **{f: getattr(s, f) for f in fields}) for s in scenes]
        errors = [_error(s, nrsfm.reconstruct(i)) for s, i in zip(scenes, inputs, strict=True)]
        yield Row(f"simulated skeletons, 90°, given {name}", PROTOCOL, statistics.fmean(errors))
