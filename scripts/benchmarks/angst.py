"""Angst, Zach and Pollefeys: projective factorization with the generalized trace norm.

`angst` is the paper's Algorithm 1, with its Huber thresholds: the noise on the synthetic scene, and
2 pixels on the dinosaur. The error is the mean distance in pixels from an observed point to the
reprojection of the solution's best rank-4 approximation. The plain trace norm gets the best of
three weights. "Eq. 18" replaces the depths' single sum by the transportation polytope, which the
paper calls often a bad relaxation without giving a figure.

The paper gives neither its α, its DCT weights, its scaling of the image nor its focal length in
pixels, so those are ours in every row. Synthetic figures are means over three scenes drawn by its
recipe. The dinosaur's 17 frames and 47 points are chosen by its rule, and may not be the same.

Two of its claims do not show here: the plain trace norm is worse but does not fail, and letting α
grow with the problem is no better than holding it.
"""

import numpy as np

import nrsfm
from benchmarks.camera_scenes import angst_scene, dinosaur_subset, mean_distance
from benchmarks.harness import Bench, Row
from benchmarks.staging import unconverged
from nrsfm.core.config.presets import load_preset

PAGE = "papers"
PRESET = load_preset("reconstruct", "angst")
WEIGHT = PRESET["stages"][0]["regularizer"]["weight"]
PLAIN = {"regularizer.rows": "none", "regularizer.columns": "none"}
POLYTOPE = {"solver.constraint": "polytope"}


def measure_synthetic(bench: Bench):
    for noise, published in ((0, 0.2), (0.5, 0.6), (2, 2.5)):
        scenes = [angst_scene(noise, seed).tracks for seed in range(3)]
        case = f"synthetic, noise {noise} px"
        yield _row(f"{case}, `angst`", _solved(scenes, noise), published)
        yield _ours(case, scenes)
        if noise == 0:
            yield _plain(f"{case}, plain trace norm", scenes, noise, {}, 27.5)
        if noise == 0.5:
            yield _row(f"{case}, `angst` with eq. 18", _solved(scenes, noise, POLYTOPE))
            yield _plain(f"{case}, plain trace norm with eq. 18", scenes, noise, POLYTOPE)


def measure_dinosaur(bench: Bench):
    scenes = [dinosaur_subset(bench.data("rigid/dino.mat")).tracks]
    yield _row("dinosaur, `angst`", _solved(scenes, 2), 0.95)
    yield _ours("dinosaur", scenes)
    yield _plain("dinosaur, plain trace norm", scenes, 2, {}, 1.84)
    yield _row("dinosaur, `angst` with eq. 18", _solved(scenes, 2, POLYTOPE))
    yield _plain("dinosaur, plain trace norm with eq. 18", scenes, 2, POLYTOPE)


def measure_size(bench: Bench):
    """The paper's α grows as √(3FP). The other row holds it at its value for 100 × 20."""
    for frames, points in ((50, 15), (200, 50)):
        scenes = [angst_scene(0.5, 0, frames, points).tracks]
        case = f"one scene of {frames} × {points}, noise 0.5 px"
        yield _row(f"{case}, α grows with the size", _solved(scenes, 0.5))
        held = {"regularizer.weight": WEIGHT * (frames * points / 2000) ** 0.5}
        yield _row(f"{case}, α as for 100 × 20", _solved(scenes, 0.5, held))


def _solved(scenes, pixels, changes=None):
    results = []
    for tracks in scenes:
        radius = np.sqrt(np.nanvar(tracks, axis=(0, 1)).sum())
        loss = {"problem.threshold": float(pixels * PRESET["problem"]["radius"] / radius)}
        settings = {f"stages.0.{key}": value for key, value in (changes or {}).items()}
        settings |= loss if pixels else {"problem.loss": "l1"}
        results.append(nrsfm.reconstruct(tracks, "angst", settings=settings))
    return results


def _plain(case, scenes, pixels, changes, published=None) -> Row:
    tried = [{**PLAIN, **changes, "regularizer.weight": WEIGHT * k} for k in (1, 2, 4)]
    rows = [_row(case, _solved(scenes, pixels, settings), published) for settings in tried]
    return min(rows, key=lambda row: row.measured)


def _ours(case, scenes) -> Row:
    results = [nrsfm.reconstruct(tracks, "generalized-trace") for tracks in scenes]
    return _row(f"{case}, our `generalized-trace`", results)


def _row(case, results, published=None) -> Row:
    error = float(np.mean([mean_distance(result) for result in results]))
    return Row(case, "mean distance", error, published=published, note=unconverged(results))
