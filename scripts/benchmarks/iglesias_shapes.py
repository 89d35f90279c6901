"""Iglesias, Olsson and Valtonen Örnhag: deforming shapes, on a stand-in (Tables 1 and 2).

`iglesias-nn` and `iglesias-wnn` have the paper's weights, K = 2 and η = 0.05. ADMM runs to
convergence and is cut to rank K, which under the orthogonal camera is what the paper calls BMM and
R-BMM; bilinear LM goes on from there. Rotations come from the orthogonal tracks by Dai's step, of
whose two mirror images a pinhole takes the one of lower loss. Intrinsics come from the truth frame.

**The data is not the paper's**: it is every third of the 30 sequences that `nrsfm simulate
challenge` makes, so no figure can be compared with a published one. Only the order can. In the
paper LM never raises the loss, and under perspective it lowers the 3D error on every subject.
Here it lowers the loss throughout, but the 3D error only for NN under perspective. Errors are in
millimetres. The paper does not name its logarithm's base; ours is 10.
"""

from dataclasses import replace

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from benchmarks.staging import Staged, joined, unconverged
from nrsfm.geometry.resection import intrinsics_from_truth
from nrsfm.geometry.rotations import MIRROR
from nrsfm.lowrank.cameras.semidefinite import semidefinite_cameras

PAGE = "papers"
# The paper's names for the result before and after LM.
NAMES = {
    "orthogonal": {"iglesias-nn": ("BMM", "LM, NN"), "iglesias-wnn": ("R-BMM", "LM, WNN")},
    "perspective": {
        "iglesias-nn": ("ADMM, NN", "LM, NN"),
        "iglesias-wnn": ("ADMM, WNN", "LM, WNN"),
    },
}


def measure_tables(bench: Bench):
    bench.nrsfm("simulate", "challenge", "-o", "stand-in")
    paths = sorted(bench.scratch.glob("stand-in/*/sequence/orthogonal/*.txt"))
    # Shifting the choice from subject to subject takes in all the camera paths.
    pairs = [_scenes(path) for i, path in enumerate(paths) if (i + i // 6) % 3 == 0]
    for (camera, presets), scenes in zip(NAMES.items(), zip(*pairs, strict=True), strict=True):
        for preset, (first, second) in presets.items():
            cut = [scene.run(preset, slice(2)) for scene in scenes]
            refined = [
                s.run(preset, slice(2, 3), after=c) for s, c in zip(scenes, cut, strict=True)
            ]
            summaries = [run.stages[0] for run in refined]
            before = [summary.report["first_objective"] for summary in summaries]
            after = [summary.history[-1]["objective"] for summary in summaries]
            yield _row(f"{camera}, {first}", scenes, cut, before)
            yield _row(f"{camera}, {second}", scenes, refined, after)


def _scenes(path) -> tuple[Staged, Staged]:
    """One sequence under both cameras, with the rotations that its orthogonal tracks give."""
    flat = nrsfm.load(path)
    rotations = semidefinite_cameras(flat.tracks, flat.weights, scaled=False, bases=2)[0]
    deep = nrsfm.load(path.parent.parent / "perspective" / path.name)
    deep = replace(deep, intrinsics=intrinsics_from_truth(deep))
    mirrored = [Staged(deep, r) for r in (rotations, rotations * np.outer(MIRROR, MIRROR))]
    brief = {"stages.0.solver.iterations": 40}

    def loss(scene: Staged) -> float:
        return scene.run("iglesias-nn", slice(1), brief).stages[0].history[-1]["objective"]

    return Staged(flat, rotations), min(mirrored, key=loss)


def _row(case, scenes, runs, losses) -> Row:
    errors = [scene.error(run, "challenge") for scene, run in zip(scenes, runs, strict=True)]
    note = joined(f"log-loss {np.mean(np.log10(losses)):.3f}", unconverged(runs))
    return Row(case, "challenge", float(np.mean(errors)), note=note)
