"""Rigid scenes.

`reprojection` is the rms per observed coordinate, in pixels, from no initial guess; under `affine`
it is that of the affine fit, before the metric upgrade. The bounds are 0.5% above the best known
fits. Each row is the worst of two seeds; the suite `rigid` runs ten.
"""

import numpy as np

import nrsfm
from benchmarks.camera_scenes import adjusted_from_truth
from benchmarks.harness import Bench, Row
from nrsfm.simulate.scenes import Damage, make_scene

BEST = {
    "pose": {
        "dino_trimmed": 1.114493,
        "dino": 1.166165,
        "house": 0.441660,
        "corridor": 0.272462,
        "merton_1": 0.118450,
    },
    "affine": {"dino_trimmed": 1.270153, "dino": 1.217574, "house": 2.750877, "corridor": 2.237213},
}


def measure_optima(bench: Bench):
    for preset, figures in BEST.items():
        for name, best in figures.items():
            data = nrsfm.load(bench.data(f"rigid/{name}.mat"))
            results = (nrsfm.reconstruct(data, preset, seed=seed) for seed in range(2))
            worst = max(nrsfm.evaluate(result)["reprojection"] for result in results)
            yield Row(f"{preset} on {name}", "reprojection", worst, at_most=1.005 * best)


def measure_door(bench: Bench):
    run = bench.nrsfm("reconstruct", bench.data("rigid/door.mat"), "-c", "pose", "-o", "door.h5")
    error = nrsfm.evaluate(nrsfm.load(bench.scratch / "door.h5"))["reprojection"]
    yield Row("pose on Door", "reprojection", error, at_most=0.30)
    yield Row("pose on Door", "units", run.units, at_most=5)
    yield Row("pose on Door", "GB", run.gigabytes, at_most=1)


def measure_calibrated(bench: Bench):
    ratios = []
    for seed, path in enumerate(["circle", "flyby", "line", "semi_circle", "tricky", "zigzag"]):
        damage = Damage(occlude=0.3)
        scene = make_scene("rigid", 30, 80, seed=seed, model="pinhole", path=path, damage=damage)
        scene.tracks += 0.5 * np.random.default_rng(seed).standard_normal(scene.tracks.shape)
        ours, ideal = (
            nrsfm.evaluate(result, scene, ["procrustes"])["procrustes"]
            for result in (nrsfm.reconstruct(scene, "pose"), adjusted_from_truth(scene))
        )
        ratios.append(ours / ideal)
    yield Row(
        "pose on calibrated scenes with 0.5 px of noise, worst of six camera paths",
        "procrustes, over that of bundle adjustment from the truth",
        max(ratios),
        at_most=1.01,
    )
