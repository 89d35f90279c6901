"""The default on hand-held footage.

Motion capture is filmed by a simulated hand-held camera: any start angle, 10° of wobble, drifting
in the image, in pixels, with the points shuffled and no skeleton. Noise is a share of the subject's
rms radius. Errors are `relative-clip`, with one config. At 90° the error depends much on the start
angle, so the tuned row is the mean over four paths for each sequence.

- **Tuned on**, under other camera paths: pickup, yoga, stretch, face, jaws, the simulated subjects,
  and clips of `cmu_actions`. Rows that name no subject are means over the first three.
- **Only reported:** drink, dance, walking, and the *unseen clips*: four each of `cmu_dances`,
  `cmu_own_skeletons` and `dog`, of 150 to 240 frames.

The standard sequences keep their own cameras. Tracks that are seeded anywhere are 150 at a time,
between the markers of pickup and stretch. The ablation runs on every second frame.
"""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import spearmanr

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.core.arrays import spread_indices
from nrsfm.core.selection import select_points
from nrsfm.metrics.comparison import Comparison
from nrsfm.scene.factors.neighbours import looseness
from nrsfm.simulate.filming import Camera, film
from nrsfm.simulate.scenes import Damage, make_scene, make_subject

PROTOCOL = "relative-clip"
TUNED = ("pickup", "yoga", "stretch")
SEED = 100
STANDARD = ("drink", "pickup", "yoga", "stretch", "dance", "face", "walking", "jaws")
# Camera, damage and target.
REGIMES: dict[str, tuple[dict[str, Any], dict[str, Any], float]] = {
    "two turns, clean": ({}, {}, 0.030),
    "1% noise, 25% hidden in runs": ({}, {"noise": 0.01, "occlude": 0.25}, 0.045),
    "0.3% noise, 3% outliers": ({}, {"noise": 0.003, "outliers": 0.03}, 0.035),
    "scale swinging by 30%": ({"model": "weak-perspective"}, {"noise": 0.003}, 0.035),
    "calibrated pinhole, 5 radii away": ({"model": "pinhole"}, {"noise": 0.003}, 0.040),
    "90° in all, 0.3% noise": ({"turn": 90}, {"noise": 0.003}, 0.070),
}
CLEAN, GAPS, OUTLIERS, _, _, SLOW = REGIMES
ABLATIONS = {
    "everything": ({}, (CLEAN, SLOW, OUTLIERS)),
    "no patches": ({"regularizer.patches": []}, (CLEAN, SLOW)),
    "no pairs": ({"regularizer.pairs": 0}, (SLOW,)),
    "no time order": ({"regularizer.temporal": False}, (CLEAN,)),
    "no search for outliers": ({"solver.robust": False}, (OUTLIERS,)),
}


@cache
def _shapes(folder: Path, name: str) -> np.ndarray:
    if name in ("jumper", "animal"):
        return make_subject(name, seed=SEED).shapes
    return nrsfm.load(folder / f"{name}.mat").truth


def _scene(bench: Bench, name: str, regime: str, step: int = 1, take: int = 0) -> nrsfm.Tracks:
    camera, damage, _ = REGIMES[regime]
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


def _solved(scene: nrsfm.Tracks) -> float:
    return _error(scene, nrsfm.reconstruct(scene))


def _uncertainty(case: str, figures: list[Any]) -> Iterator[Row]:
    ranks, beyond, ratio = np.mean(figures, axis=0)
    case = f"uncertainty, {case}"
    yield Row(case, "rank correlation with the error", ranks, at_least=0.5)
    yield Row(case, "share of errors beyond 3σ", beyond, at_most=0.1)
    yield Row(case, "median σ over median error", ratio, at_most=2.5)


def measure_standard(bench: Bench) -> Iterator[Row]:
    noisy = Damage(noise=0.001)
    given = {name: nrsfm.load(bench.data(f"mocap_camera_frame/{name}.mat")) for name in STANDARD}
    errors = {name: _solved(noisy.apply(data, SEED)) for name, data in given.items()}
    case, mean = "the eight standard sequences, 0.1% noise", statistics.fmean(errors.values())
    yield Row(case, PROTOCOL, mean, at_most=0.014)
    for name, target in (("face", 0.015), ("jaws", 0.0134)):
        yield Row(f"{name}, 0.1% noise", PROTOCOL, errors[name], at_most=target)
    shuffled = _solved(Damage(shuffle_frames=True).apply(given["face"], SEED))
    yield Row("face, shuffled", PROTOCOL, shuffled, at_most=0.015, note="the target: EM-PND2")
    faces = _solved(make_scene("faces", seed=SEED, damage=noisy))
    yield Row("simulated faces of different people, in no order", PROTOCOL, faces)


def measure_regimes(bench: Bench) -> Iterator[Row]:
    honesty = {}
    for regime, (_, _, target) in REGIMES.items():
        takes = range(4 if regime == SLOW else 1)
        scenes = [_scene(bench, name, regime, take=take) for name in TUNED for take in takes]
        runs = [(scene, nrsfm.reconstruct(scene)) for scene in scenes]
        yield Row(regime, PROTOCOL, statistics.fmean(_error(*run) for run in runs), at_most=target)
        honesty[regime] = [_honesty(*run) for run in runs]
    slow = honesty.pop(SLOW)
    yield from _uncertainty("two turns", [each for runs in honesty.values() for each in runs])
    yield from _uncertainty("90°", slow)


def measure_unseen(bench: Bench) -> Iterator[Row]:
    clips = []
    for name in ("cmu_dances", "cmu_own_skeletons", "dog"):
        with np.load(bench.data(f"motion/{name}.npz")) as stored:
            points, numbers = stored["points"].astype(float), stored["clip"]
        long = np.flatnonzero(np.bincount(numbers) >= 150)
        clips += [points[numbers == n][:240] for n in long[spread_indices(len(long), 4)]]
    honesty = []
    for index, (regime, (camera, damage, _)) in enumerate(REGIMES.items()):
        # Each regime takes half of the clips, two of each kind.
        errors = []
        for seed, shapes in list(enumerate(clips, SEED))[index % 2 :: 2]:
            filmed = film(shapes, Camera(**camera), seed, up=(0, 1, 0))
            scene = Damage(**damage, shuffle_points=True).apply(filmed, seed)
            result = nrsfm.reconstruct(scene)
            errors.append(_error(scene, result))
            honesty.append(_honesty(scene, result))
        note = f"worst {max(errors):.3f}"
        yield Row(f"unseen clips: {regime}", PROTOCOL, statistics.fmean(errors), note=note)
    yield from _uncertainty("unseen clips", honesty)


def measure_faults(bench: Bench) -> Iterator[Row]:
    scenes = [
        Damage(noise=0.003).apply(_scene(bench, name, CLEAN, step=2), SEED)
        for name in (*TUNED, "jumper")
    ]
    clean = np.array([_solved(scene) for scene in scenes])
    for case, damage, target in (
        ("two stuck tracks", Damage(stuck=2), 1.5),
        ("tracks reseeded in place, after a quarter of the clip", Damage(life=0.25), 2.5),
    ):
        errors = [_solved(damage.apply(scene, seed)) for seed, scene in enumerate(scenes, SEED)]
        yield Row(case, "times the clean error, worst of 4", max(errors / clean), at_most=target)
    dense = [_dense(_shapes(bench.data("mocap"), name)[::2]) for name in ("pickup", "stretch")]
    ratio = max(_solved(short) / _solved(whole) for whole, short in dense)
    case = "tracks seeded anywhere, for a quarter of the clip"
    yield Row(case, "times the clean error, worst of 2", ratio, at_most=2.5)
    shares = []
    for seed in range(20):
        scene = make_scene("walker", seed=seed, damage=Damage(noise=0.01, occlude=0.25))
        result = nrsfm.reconstruct(scene)
        found, true = result.camera_frame()[..., 2], (scene.truth @ scene.rotations.mT)[..., 2]
        share = np.mean((found * true).sum(axis=1) < 0)
        shares.append(min(share, 1 - share))
    yield Row(f"walker: {GAPS}", "share of frames reversed, worst of 20", max(shares), at_most=0.02)


def _dense(markers: np.ndarray) -> tuple[nrsfm.Tracks, nrsfm.Tracks]:
    """150 tracks between the markers; and as many at a time, which last for a quarter of them."""
    rng, (frames, count, _) = np.random.default_rng(SEED), markers.shape
    corners = np.argsort(looseness(markers.T, 0.1), axis=1)[rng.integers(count, size=750), :4]
    shapes = np.einsum("fnka,nk->fna", markers[:, corners], rng.dirichlet([0.5] * 4, 750))
    scene = Damage(noise=0.003).apply(film(shapes, Camera(), SEED), SEED)
    ages = np.arange(frames)[:, None] / frames - rng.uniform(-0.25, 1, 750)
    alive = (ages >= 0) & (ages < 0.25)
    short = replace(scene, tracks=np.where(alive[..., None], scene.tracks, np.nan))
    lasting = np.flatnonzero(alive.sum(axis=0) > 2)
    return select_points(scene, np.arange(150)), select_points(short, lasting)


def measure_others(bench: Bench) -> Iterator[Row]:
    for name, step in (("drink", 3), ("dance", 1), ("jumper", 1), ("animal", 1)):
        for regime in (CLEAN, GAPS, SLOW):
            scene = _scene(bench, name, regime, step)
            yield Row(f"{name}: {regime}", PROTOCOL, _solved(scene))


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
