"""Isometric surfaces.

`-c isometric` with no settings. The `surface` error is in millimetres; the simulated sheet is an A4
page. Times are those of the whole process. The sheets seen from afar have 60 frames of 2,000 points
with 0.3% noise, are solved by `auto`, and have seeds that served for no tuning.
"""

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm import io
from nrsfm.simulate.scenes import Damage, make_scene


def _rows(bench: Bench, name: str, path, flags, error: float | None, units: float):
    run = bench.nrsfm("reconstruct", path, "-c", "isometric", "-o", "surface.h5", *flags)
    result = nrsfm.load(bench.scratch / "surface.h5")
    scores = nrsfm.evaluate(result, nrsfm.load(path), ["surface"])
    yield Row(name, "surface", scores["surface"], at_most=error)
    yield Row(name, "units", run.units, at_most=units)


def measure_real(bench: Bench):
    for name, most in (("kinect_paper", 3.9), ("hulk", 1.9)):
        flags = ["--intrinsics", bench.data(f"surfaces/{name}_intrinsics.txt")]
        yield from _rows(bench, name, bench.data(f"surfaces/{name}.mat"), flags, most, 1)


def measure_large(bench: Bench):
    scene = make_scene("sheet", 200, 1000, model="pinhole", damage=Damage(noise=0.002))
    io.save(scene, path := bench.scratch / "sheet.h5")
    yield from _rows(bench, "a simulated sheet, 200 views × 1,000 points", path, [], None, 30)


def measure_affine(bench: Bench):
    cameras = {
        "orthographic, turning by 120°": {},
        "weak perspective, turning by 120°": {"model": "weak-perspective"},
        "orthographic, within 30° of the front": {"turn": 60, "start": -30},
    }
    for index, (case, camera) in enumerate(cameras.items()):
        errors = []
        for seed in 100 + 10 * index + np.arange(4):
            scene = make_scene("sheet", 60, 2000, seed=seed, damage=Damage(noise=0.003), **camera)
            scores = nrsfm.evaluate(nrsfm.reconstruct(scene.tracks), scene, ["relative-clip"])
            errors.append(scores["relative-clip"])
        note = f"the worst is {max(errors):.2g}"
        yield Row(f"four sheets, {case}", "relative-clip", np.mean(errors), at_most=0.03, note=note)
