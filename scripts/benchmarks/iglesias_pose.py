"""Iglesias, Olsson and Valtonen Örnhag: convergence on pOSE (Fig. 1).

The problem is their eq. 17, on centred tracks of norm 1, with their weights: the truncated nuclear
norm on Door, and the weighted one on Back. The first-order solvers start from the least-norm fit,
and are stopped after 60 iterations on Door and 120 on Back, far from convergence. `bilinear-lm`
grows its factors from zero, for at most 30 steps. The rows give its final objective, bounded by the
best of the others.
"""

from matplotlib.figure import Figure as Canvas

import nrsfm
from benchmarks.harness import Bench, Figure, Row

PAGE = "papers"

CASES = {
    "Door": ("rigid/door.mat", {"type": "truncated-nuclear", "weight": 1.0, "free": 4}, 60),
    "Back": (
        "nonrigid_real/back.mat",
        {"type": "weighted-nuclear", "weight": 2.25e-3, "weights": "linear", "free": 4},
        120,
    ),
}


def measure_convergence(bench: Bench):
    canvas = Canvas(figsize=(9, 6), layout="constrained")
    panels = iter(canvas.subplots(2, 2).ravel())
    for name, (path, regularizer, iterations) in CASES.items():
        data = nrsfm.load(bench.data(path))
        for eta in (0.05, 0.95):
            case, panel, ends = f"{name}, η = {eta}", next(panels), {}
            for solver in ("admm", "apg", "irnn", "bilinear-lm"):
                limit = 30 if solver == "bilinear-lm" else iterations
                stage = {
                    "regularizer": regularizer,
                    "solver": {"type": solver, "iterations": limit},
                }
                problem = {"type": "pose", "eta": eta, "normalization": "frobenius"}
                result = nrsfm.reconstruct(data.tracks, {"problem": problem, "stages": [stage]})
                history = result.stages[0].history
                seconds, losses = (
                    [row[key] for row in history] for key in ("seconds", "objective")
                )
                panel.semilogy(seconds, losses, label=solver)
                ends[solver] = losses[-1]
            panel.set(title=case, xlabel="seconds", ylabel="objective")
            ours = ends.pop("bilinear-lm")
            others = ", ".join(f"{solver} {value:.4g}" for solver, value in ends.items())
            yield Row(case, "objective", ours, at_most=min(ends.values()), note=others)
    canvas.axes[0].legend()
    canvas.savefig(picture := bench.scratch / "iglesias_pose.png", dpi=100)
    yield Figure(picture, "The objective against time on Door and Back")
