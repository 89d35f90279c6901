"""The NRSfM Challenge: a simulated stand-in.

These are not the Challenge's data, and the figures cannot be compared with published ones. Each is
the mean `challenge` error, in millimetres, over every other one of the stand-in's 30 perspective
sequences, with intrinsics from the truth frame. The suite `challenge` runs all 30.
"""

from dataclasses import replace

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.core.config.presets import load_preset
from nrsfm.geometry.resection import intrinsics_from_truth
from nrsfm.simulate.scenes import Damage, make_scene


def measure_stand_in(bench: Bench):
    bench.nrsfm("simulate", "challenge", "-o", "stand-in")
    paths = sorted(bench.scratch.glob("stand-in/*/sequence/perspective/*.txt"))[::2]
    affine = [nrsfm.load(path) for path in paths]
    pinhole = [replace(data, intrinsics=intrinsics_from_truth(data)) for data in affine]
    admm = load_preset("reconstruct", "wnn")
    del admm["stages"][1]

    def error(sequences, config, **settings) -> float:
        results = (nrsfm.reconstruct(data, config, **settings) for data in sequences)
        scores = map(nrsfm.evaluate, results, sequences, [["challenge"]] * len(sequences))
        return float(np.mean([score["challenge"] for score in scores]))

    rivals = {
        "wnn's ADMM stage alone": error(pinhole, admm),
        "wnn under the affine model": error(affine, "wnn"),
    }
    yield Row("stand-in: wnn", "challenge", error(pinhole, "wnn"), at_most=min(rivals.values()))
    for name, value in rivals.items():
        yield Row(f"stand-in: {name}", "challenge", value)
    converged = error(pinhole, admm, settings={"stages.0.solver.tolerance": 0.01})
    yield Row("stand-in: ADMM run to convergence", "challenge", converged)


def _wnn_on_a_sheet(points: int, bench: Bench) -> float:
    scene = make_scene("sheet", 100, points, model="pinhole", damage=Damage(noise=0.002, hide=0.1))
    return bench.timed(nrsfm.reconstruct, scene, "wnn")[1]


def measure_many_points(bench: Bench):
    fewer, more = (_wnn_on_a_sheet(points, bench) for points in (5_000, 50_000))
    yield Row("wnn on a simulated sheet, 100 frames × 50,000 points", "units", more)
    yield Row("wnn on ten times the points", "times the time", more / fewer, at_most=12)
