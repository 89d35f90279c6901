"""Larsson: banded matrices and the dinosaur.

The banded matrices are 100 × 100, of rank 3, with noise 0.05; errors are the rms against the truth
over all entries, as the mean of 3 draws. The paper's bandwidth of 40 is read as 20 entries to each
side of the diagonal; a band of half that width is harder. The nuclear norm's weight is chosen by
held-out entries, which serves it better than the paper's rule. The truncated nuclear norm leaves 3
singular values free, and is solved by ADMM from the zero-filled matrix.

The dinosaur's figures are residual norms in pixels at rank 4, as the mean of 3 seeds. The paper's
are on 321 points, and ours on the public 319, whose optimum is 79.0. Our stitching ends with three
least-squares passes over the blocks' solutions; the row that is only chained leaves them out.
"""

import statistics

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row

PAGE = "papers"

TRUNCATED = {
    "problem": "completion",
    "stages": [
        {"regularizer": {"type": "truncated-nuclear", "free": 3, "weight": 1}, "solver": "admm"}
    ],
}
# Config, rank and target.
METHODS = {
    "`blocks`": ("blocks", 3, 0.15),
    "the default, with no rank given": ("auto", None, 0.15),
    "`nuclear`": ("nuclear", None, None),
    "truncated nuclear norm": (TRUNCATED, None, None),
    "`varpro`": ("varpro", 3, None),
}


def _banded(reach: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((100, 3)) @ rng.standard_normal((3, 100))
    inside = np.abs(np.subtract.outer(np.arange(100), np.arange(100))) <= reach
    return np.where(inside, truth + 0.05 * rng.standard_normal(truth.shape), np.nan), truth


def measure_banded(bench: Bench):
    for reach in (20, 10):
        draws = [_banded(reach, seed) for seed in range(3)]
        for name, (config, rank, most) in METHODS.items():
            error = statistics.fmean(
                np.sqrt(np.mean((nrsfm.complete(matrix, config, rank=rank).completed - truth) ** 2))
                for matrix, truth in draws
            )
            yield Row(f"bandwidth {2 * reach}, {name}", "rms over all entries", error, at_most=most)


def measure_dinosaur(bench: Bench):
    suite = bench.suite("larsson-dinosaur")

    def row(name: str, method: str, **bounds: float) -> Row:
        norm = suite.mean("residual_norm", method=method)
        return Row(f"dinosaur, {name}", "residual norm", norm, **bounds)

    yield row("`blocks`", "blocks", published=73.2, at_most=1.1 * 79.0)
    yield row("`blocks`, only chained", "blocks-chained")
    yield row("nuclear norm, cut to rank 4", "nuclear", published=1902.5)
    yield row("`varpro`", "varpro")
