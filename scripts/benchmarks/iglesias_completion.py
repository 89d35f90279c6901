"""Iglesias: second-order against first-order solvers, on completion.

The paper's claim is that Levenberg-Marquardt on the factors, started from ADMM, ends at or below
ADMM, IRNN and accelerated gradient. Here the data is the trimmed dinosaur, and the penalty leaves 4
singular values free. The first-order solvers get 2,000 iterations each; LM follows 100 of ADMM.
"""

from itertools import accumulate

import nrsfm
from benchmarks.harness import Bench, Figure, Row
from nrsfm.io import load_matrix

PAGE = "papers"

PENALTIES = {
    "truncated nuclear norm": {"type": "truncated-nuclear", "free": 4, "weight": 1.0},
    "weighted nuclear norm": {"type": "weighted-nuclear", "free": 4, "weight": 0.02},
}
SECOND_ORDER = "ADMM, then bilinear LM"
SOLVERS = {
    "ADMM": [{"type": "admm", "iterations": 2000}],
    "IRNN": [{"type": "irnn", "iterations": 2000}],
    "accelerated gradient": [{"type": "apg", "iterations": 2000}],
    SECOND_ORDER: [{"type": "admm", "iterations": 100}, {"type": "bilinear-lm"}],
}


def _curve(data: nrsfm.Matrix, penalty: dict, solvers: list[dict]) -> list[tuple[float, float]]:
    """Seconds and loss at each iteration."""
    stages = [{"regularizer": penalty, "solver": solver} for solver in solvers]
    summaries = nrsfm.complete(data, {"problem": "completion", "stages": stages}).stages
    offsets = accumulate((summary.seconds for summary in summaries), initial=0.0)
    return [
        (offset + record["seconds"], record["objective"])
        for summary, offset in zip(summaries, offsets, strict=False)
        for record in summary.history
    ]


def measure_convergence(bench: Bench):
    from matplotlib.figure import Figure as Canvas

    data = load_matrix(bench.data("low_rank/dino_trimmed.mat"))
    canvas = Canvas(figsize=(9, 3.4), layout="constrained")
    for axes, (title, penalty) in zip(canvas.subplots(1, 2), PENALTIES.items(), strict=True):
        ends = {}
        for name, solvers in SOLVERS.items():
            seconds, losses = zip(*_curve(data, penalty, solvers), strict=True)
            axes.semilogy(seconds, losses, label=name)
            ends[name] = losses[-1]
            yield Row(f"{title}, {name}", "final loss", losses[-1])
        axes.set(title=title, xlabel="seconds", ylabel="loss")
        lowest = ends[SECOND_ORDER] <= min(ends.values()) * (1 + 1e-6)
        yield Row(f"{title}: bilinear LM ends lowest", "final loss", bool(lowest))
    axes.legend(frameon=False)
    path = bench.scratch / "iglesias_completion.png"
    canvas.savefig(path, dpi=130)
    yield Figure(path, "Loss against time on the dinosaur")
