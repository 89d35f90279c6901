"""Larsson: tightness, banded matrices and the dinosaur (Figs. 4 and 6).

The banded matrices are 100 × 100 and of rank 3. The paper's bandwidth of 40 is read as 20 entries
to each side of the diagonal. For the plot, seven blocks lie along the diagonal and μ is 1, as in
the paper, but each noise level has 10 draws and not 1,000. Where the relaxed objective equals the
rank objective, the solution is its global minimum.

The paper gives no figures for its comparison of methods on such matrices. Our rows have noise of
0.05 and 3 draws, and score all entries against the truth. Half that bandwidth is harder.

The dinosaur's figures are residual norms in pixels at rank 4, as the mean of 3 seeds. The paper's
are on 321 points without outliers, which are not public. Ours are on the public 319, where no fit
of rank 4 gets below 79.0, so the published 73.2 is out of reach for any method.
"""

import statistics

import numpy as np
from matplotlib.figure import Figure as Canvas

import nrsfm
from benchmarks.harness import Bench, Figure, Row
from nrsfm.core.summary import Monitor
from nrsfm.lowrank.regularizers.nuclear import Nuclear
from nrsfm.lowrank.regularizers.r_mu import RMu
from nrsfm.lowrank.solvers.covering.consensus import Consensus
from nrsfm.lowrank.solvers.covering.finding import Block

PAGE = "papers"

TRUNCATED = {
    "problem": "completion",
    "stages": [
        {"regularizer": {"type": "truncated-nuclear", "free": 3, "weight": 1}, "solver": "admm"}
    ],
}
# Config, rank and note.
METHODS = {
    "`larsson`": ("larsson", 3, "blocks found, not laid out"),
    "our `blocks`": ("blocks", 3, ""),
    "our default, with no rank given": ("auto", None, ""),
    "`nuclear`": ("nuclear", None, "its weight by held-out entries"),
    "truncated nuclear norm": (TRUNCATED, None, "by ADMM, not by TNNR-ADMMAP"),
    "`varpro`": ("varpro", 3, ""),
}
NOISES = np.linspace(0, 0.3, 7)


def _banded(reach: int, seed: int, noise: float = 0.05) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((100, 3)) @ rng.standard_normal((3, 100))
    inside = np.abs(np.subtract.outer(np.arange(100), np.arange(100))) <= reach
    return np.where(inside, truth + noise * rng.standard_normal(truth.shape), np.nan), truth


def _objectives(matrix: np.ndarray, penalty) -> tuple[float, float]:
    """The relaxed objective at its minimum, and the rank objective there."""
    spans = [np.arange(start, start + 20) for start in np.linspace(0, 80, 7).round().astype(int)]
    admm = Consensus([Block(span, span) for span in spans], matrix)
    admm.run([penalty] * len(spans), 1000, 1e-4, Monitor())
    spectra = admm.spectra()
    relaxed, rank = sum(map(penalty.spectral_value, spectra)), sum(map(np.count_nonzero, spectra))
    return admm.misfit() + relaxed, admm.misfit() + rank


def measure_tightness(bench: Bench):
    canvas = Canvas(figsize=(5.5, 3.2), layout="constrained")
    panel = canvas.subplots()
    for color, (name, penalty) in enumerate({"R_μ": RMu(), "nuclear norm": Nuclear()}.items()):
        draws = [[_objectives(_banded(20, s, n)[0], penalty) for s in range(10)] for n in NOISES]
        relaxed, rank = np.mean(draws, axis=1).T
        panel.plot(NOISES, rank, color=f"C{color}", label=f"{name}: rank objective")
        panel.plot(NOISES, relaxed, "o--", color=f"C{color}", label=f"{name}: its own objective")
        if color == 0:
            for noise, gap in zip(NOISES[1::2], 1 - (relaxed / rank)[1::2], strict=True):
                yield Row(f"Fig. 4, R_μ, noise {noise:.2f}", "relaxation gap, as a share", gap)
    panel.set(xlabel="noise", ylabel="objective")
    panel.legend(frameon=False, fontsize=8)
    canvas.savefig(picture := bench.scratch / "larsson_tightness.png", dpi=100)
    yield Figure(picture, "Fig. 4: each relaxation's minimum, and the rank objective there")


def measure_banded(bench: Bench):
    for reach in (20, 10):
        draws = [_banded(reach, seed) for seed in range(3)]
        for name, (config, rank, note) in METHODS.items():
            error = statistics.fmean(
                np.sqrt(np.mean((nrsfm.complete(matrix, config, rank=rank).completed - truth) ** 2))
                for matrix, truth in draws
            )
            yield Row(f"bandwidth {2 * reach}, {name}", "rms over all entries", error, note=note)


def measure_dinosaur(bench: Bench):
    suite = bench.suite("larsson-dinosaur")

    def row(name: str, norm: float, published: float | None = None, note: str = "") -> Row:
        return Row(f"dinosaur, {name}", "residual norm", norm, published=published, note=note)

    def mean(method: str) -> float:
        return suite.mean("residual_norm", method=method)

    yield row("`larsson`", mean("larsson"), 73.2, "blocks found, not laid out; no refinement")
    yield row("nuclear norm, cut to rank 4", mean("nuclear"), 1902.5, "our weight")
    data = nrsfm.load(bench.data("rigid/dino_trimmed.mat"))
    seen = nrsfm.reconstruct(data, "pose").reprojection.transpose(0, 2, 1)
    left, values, right = np.linalg.svd(seen.reshape(-1, data.points), full_matrices=False)
    cut = ((left[:, :4] * values[:4]) @ right[:4]).reshape(seen.shape).transpose(0, 2, 1)
    norm = float(np.sqrt(np.nansum((cut - data.tracks) ** 2)))
    yield row("perspective, cut to rank 4", norm, 116.2, "projective bundle adjustment")
    yield row("our `blocks`", mean("blocks"), note="ends with three least-squares passes")
    yield row("`varpro`", mean("varpro"), note="the best known fit")
