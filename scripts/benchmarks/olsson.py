"""Olsson: recovery without shrinkage.

The slides give no figures, so this tests their claim. A Gaussian operator of norm 0.99 measures a
planted vector of 200 entries, 10 of them non-zero, or a planted 20×20 matrix of rank 3, with 2%
noise; ten draws each. r_g has a cap of twice the true rank. The nuclear norm (L1 on the vector)
takes the least of a range of weights that gives the true rank. Errors are relative to the planted
solution's norm, and the oracle is the least-squares fit that knows the support or the rank.
"""

import numpy as np

import nrsfm
from benchmarks.harness import Bench, Row

PAGE = "papers"
DRAWS = 10


def measure_vectors(bench: Bench):
    def planted(rng):
        vector = np.zeros(200)
        vector[:10] = rng.choice([-1, 1], 10) * rng.uniform(2, 4, 10)
        return vector

    yield from _comparison("sparse vector", planted, measurements=150, rank=10, mu=0.05)


def measure_matrices(bench: Bench):
    def planted(rng):
        left, right = np.linalg.qr(rng.standard_normal((2, 20, 3)))[0]
        return (left * rng.uniform(2, 4, 3)) @ right.T

    yield from _comparison("low-rank matrix", planted, measurements=300, rank=3, mu=0.05)


def _comparison(case, planted, measurements, rank, mu):
    errors, limits, exact = [], [], 0
    for seed in range(DRAWS):
        rng = np.random.default_rng(seed)
        truth = planted(rng)
        operator = rng.standard_normal((measurements, truth.size))
        operator *= 0.99 / np.linalg.norm(operator, 2)
        values = operator @ truth.ravel()
        values += 0.02 * values.std() * rng.standard_normal(measurements)

        def solved(operator=operator, values=values, shape=truth.shape, start=None, **regularizer):
            return nrsfm.recover(operator, values, regularizer, shape=shape, start=start)

        envelope = solved(type="envelope", mu=mu, rank=2 * rank)
        oracle = solved(type="rank", rank=rank, start=truth)
        for weight in np.geomspace(1e-2, 1, 21):
            nuclear = solved(type="nuclear", weight=float(weight))
            if _rank(nuclear.solution) <= rank:
                break
        found = (envelope, oracle, nuclear)
        errors.append([np.linalg.norm(r.solution - truth) / np.linalg.norm(truth) for r in found])
        limits.append(envelope.stages[0].report["olsson"]["rip_limit"])
        exact += _rank(envelope.solution) == rank
    ours, best, shrunk = np.mean(errors, axis=0)
    yield Row(f"{case}, r_g", "relative error", ours)
    yield Row(f"{case}, oracle", "relative error", best)
    yield Row(f"{case}, nuclear norm", "relative error", shrunk)
    yield Row(f"{case}, r_g finds the true rank", "share of draws", exact / DRAWS, at_least=0.9)
    claim = ours < 1.01 * best and ours < shrunk / 2
    yield Row(f"{case}: r_g matches the oracle, at under half the error", "relative error", claim)
    yield Row(f"{case}, Olsson's condition holds up to", "RIP constant", min(limits))


def _rank(solution):
    return (
        np.count_nonzero(solution) if solution.ndim == 1 else np.linalg.matrix_rank(solution, 1e-8)
    )
