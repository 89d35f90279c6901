"""Iglesias: deforming shapes, on a stand-in (Tables 1 and 2).

The presets have the paper's weights, K = 2 and η = 0.05. ADMM converges and is cut to rank K, which
under the orthogonal camera is the paper's BMM and R-BMM. Bilinear LM goes on from there. Rotations
come from the orthogonal tracks by Dai's step, in the mirror image of lower loss, and intrinsics
from the truth frame.

**The data is not the paper's**, but every third sequence of [the stand-in](challenge.md), so only
the order can be compared. In the paper LM never raises the loss, and under perspective it lowers
the 3D error on every subject. Here it lowers the loss throughout, but the error only for
`iglesias-nn` under perspective. Errors are in millimetres. The logarithm's base is our choice, 10.
"""

from dataclasses import replace

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from benchmarks.staging import Staged, beside, joined, unconverged
from nrsfm.geometry.resection import intrinsics_from_truth
from nrsfm.geometry.rotations import MIRROR
from nrsfm.lowrank.cameras.semidefinite import semidefinite_cameras

PAGE = "papers"
CAMERAS, PRESETS = ("orthogonal", "perspective"), ("iglesias-nn", "iglesias-wnn")


def measure_tables(bench: Bench):
    bench.nrsfm("simulate", "challenge", "-o", "stand-in")
    paths = sorted(bench.scratch.glob("stand-in/*/sequence/orthogonal/*.txt"))
    # Shifting the choice from subject to subject takes in all the camera paths.
    pairs = [_scenes(path) for i, path in enumerate(paths) if (i + i // 6) % 3 == 0]
    for camera, scenes in zip(CAMERAS, zip(*pairs, strict=True), strict=True):
        for preset in PRESETS:
            cut = [scene.run(preset, slice(2)) for scene in scenes]
            refined = [
                s.run(preset, slice(2, 3), after=c) for s, c in zip(scenes, cut, strict=True)
            ]
            summaries = [run.stages[0] for run in refined]
            before = [summary.report["first_objective"] for summary in summaries]
            after = [summary.history[-1]["objective"] for summary in summaries]
            row = _row(f"{camera}, `{preset}`", scenes, refined, after)
            yield beside(row, _row("before LM", scenes, cut, before))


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
