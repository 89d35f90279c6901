"""The best fit of a given rank.

The five matrices that Hong and Fitzgibbon collected, with the best rms known for each. A run has
reached the optimum if it ends within 0.1% of that. Single starts are timed without reading the
file. `least_squares` is scipy's trust-region method on both factors, with an exact sparse Jacobian,
from a random start.
"""

import statistics

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row
from nrsfm.io import load_matrix

BEST = {
    "dino_trimmed": (4, 1.084673),
    "dino": (4, 1.134558),
    "um_boy": (4, 1.266484),
    "giraffe": (6, 0.322795),
    "face_trimmed": (4, 0.022461),
}
UM_BOY_AT_RANK_5 = 0.795494
START_UNITS = {"dino_trimmed": 0.15, "giraffe": 0.35, "dino": 2}


def _share_reached(errors: list[float], best: float) -> float:
    return statistics.fmean(error <= 1.001 * best for error in errors)


def measure_optima(bench: Bench):
    suite = bench.suite("low-rank")
    for name, (rank, best) in BEST.items():
        share = _share_reached(suite.values("rms", input=name), best)
        yield Row(
            f"{name}, `--rank {rank}`", "share of 5 seeds at the optimum", share, at_least=0.9
        )
        yield Row(
            f"{name}, `--rank {rank}`", "units", bench.units(suite.mean("seconds", input=name))
        )


def measure_rough_landscape(bench: Bench):
    data = load_matrix(bench.data("low_rank/um_boy.mat"))
    result, units = bench.timed(nrsfm.complete, data, rank=5)
    ratio, note = result.report["rms"] / UM_BOY_AT_RANK_5, f"one seed; {units:.2g} units"
    yield Row("um_boy, `--rank 5`", "rms over the best known", ratio, at_most=1.001, note=note)


def measure_single_starts(bench: Bench):
    settings = {"stages.0.solver.starts": 1}
    for name, most in START_UNITS.items():
        data, (rank, best) = load_matrix(bench.data(f"low_rank/{name}.mat")), BEST[name]
        runs = [
            bench.timed(nrsfm.complete, data, "varpro", rank=rank, seed=seed, settings=settings)
            for seed in range(3 if name == "giraffe" else 10)
        ]
        units = statistics.median(units for _, units in runs)
        share = _share_reached([result.report["rms"] for result, _ in runs], best)
        note = "the first start is spectral, so seeds agree" if name == "giraffe" else ""
        yield Row(f"one start on {name}", "units, median", units, at_most=most)
        yield Row(f"one start on {name}", "share at the optimum", share, at_least=0.9, note=note)


def measure_least_squares(bench: Bench):
    matrix = load_matrix(bench.data("low_rank/dino_trimmed.mat")).values
    rank, best = BEST["dino_trimmed"]
    rms, units = bench.timed(_least_squares, matrix, rank, evaluations=60)
    yield Row("`least_squares` on dino_trimmed, 60 steps", "units", units)
    yield Row("`least_squares` on dino_trimmed, 60 steps", "rms over the best known", rms / best)


def _least_squares(matrix: np.ndarray, rank: int, evaluations: int) -> float:
    from scipy.optimize import least_squares
    from scipy.sparse import csr_array

    rows, columns = np.nonzero(~np.isnan(matrix))
    scale = np.nanstd(matrix)
    values = matrix[rows, columns] / scale
    pairs = np.column_stack([rows, len(matrix) + columns])
    places = (pairs[:, :, None] * rank + np.arange(rank)).ravel()
    starts = np.arange(len(rows) + 1) * 2 * rank

    def residuals(flat: np.ndarray) -> np.ndarray:
        return flat.reshape(-1, rank)[pairs].prod(axis=1).sum(axis=1) - values

    def jacobian(flat: np.ndarray) -> csr_array:
        partners = flat.reshape(-1, rank)[pairs[:, ::-1]].ravel()
        return csr_array((partners, places, starts), (len(rows), len(flat)))

    start = np.random.default_rng(0).standard_normal(sum(matrix.shape) * rank)
    solution = least_squares(residuals, start, jacobian, max_nfev=evaluations)
    return float(scale * np.sqrt(np.mean(solution.fun**2)))
