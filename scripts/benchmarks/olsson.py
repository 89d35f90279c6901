"""Olsson: recovery without shrinkage, the certificate, and the cap.

The slides give no figures, so this tests their claims on planted sparse vectors and low-rank
matrices, with 2% noise and ten draws. Each row is r_g with a cap on the rank, started far out in
the operator's null space. The oracle knows the support or the rank. The nuclear norm takes the
least weight that gives the true rank. Counts are the draws that end at that rank.

All operators have the norm 0.99. Those of *known constant* lose one direction, so that their
restricted isometry constant on rank r is exactly 1 − 0.99² (1 − r / n): here 0.314, at twice the
true rank. Their cap is the true rank, and a certified solution is the only local minimum. Gaussian
operators of this size have far larger constants and certify nothing; their cap is twice as high.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

import nrsfm
from benchmarks.harness import Bench, Row
from benchmarks.staging import beside

PAGE = "papers"
DRAWS, NORM, MU = 10, 0.99, 0.05


def measure_known_constant(bench: Bench):
    for shape, rank in (((60,), 9), ((20, 20), 3)):
        constant = 1 - NORM**2 * (1 - 2 * rank / shape[0])
        yield from _comparison("known constant", shape, rank, _all_but_one, rank, constant)


def measure_gaussian(bench: Bench):
    for shape, rank in (((200,), 10), ((20, 20), 3)):
        yield from _comparison("Gaussian", shape, rank, _gaussian, 2 * rank, None)


def _planted(shape, rank, rng):
    if len(shape) == 1:
        return np.pad(rng.choice([-1, 1], rank) * rng.uniform(2, 4, rank), (0, shape[0] - rank))
    left, right = np.linalg.qr(rng.standard_normal((2, shape[0], rank)))[0]
    return (left * rng.uniform(2, 4, rank)) @ right.T


def _gaussian(shape, rng):
    size = np.prod(shape)
    operator = rng.standard_normal((3 * size // 4, size))
    return operator * (NORM / np.linalg.norm(operator, 2))


def _all_but_one(shape, rng):
    draw = rng.standard_normal(shape)
    lost = np.sign(draw) if len(shape) == 1 else np.linalg.qr(draw)[0]
    return NORM * null_space(lost.reshape(1, -1)).T


def _comparison(kind, shape, rank, make_operator, cap, constant):
    draws = [_solutions(shape, rank, make_operator, cap, seed) for seed in range(DRAWS)]
    case = f"{kind}, {'vector' if len(shape) == 1 else 'matrix'}"
    rows = []
    for name in draws[0][1]:
        pairs = [(found[name].solution, truth) for truth, found in draws]
        error = np.mean([np.linalg.norm(x - truth) / np.linalg.norm(truth) for x, truth in pairs])
        note = f"{sum(_rank(x) == rank for x, _ in pairs)}/{DRAWS}"
        if constant and name == "capped":
            limits = [found[name].stages[0].report["olsson"]["rip_limit"] for _, found in draws]
            note += f", {sum(limit > constant for limit in limits)} certified"
        rows.append(Row(name, "relative error", error, note=note * (name != "oracle")))
    yield beside(replace(rows[0], case=case), *rows[1:])


def _solutions(shape, rank, make_operator, cap, seed):
    rng = np.random.default_rng(seed)
    truth = _planted(shape, rank, rng)
    operator = make_operator(shape, rng)
    values = operator @ truth.ravel()
    values += 0.02 * values.std() * rng.standard_normal(len(values))
    null = null_space(operator)
    away = null @ rng.standard_normal(null.shape[1])
    far = np.linalg.lstsq(operator, values)[0] + away * (50 / np.linalg.norm(away))

    def solved(start=None, **regularizer):
        return nrsfm.recover(operator, values, regularizer, shape=shape, start=start)

    for weight in np.geomspace(1e-2, 1, 21):
        nuclear = solved(type="nuclear", weight=float(weight))
        if _rank(nuclear.solution) <= rank:
            break
    return truth, {
        "capped": solved(far.reshape(shape), type="envelope", mu=MU, rank=cap),
        "oracle": solved(truth, type="rank", rank=rank),
        "uncapped": solved(far.reshape(shape), type="envelope", mu=MU),
        "nuclear": nuclear,
    }


def _rank(solution):
    return (
        np.count_nonzero(solution) if solution.ndim == 1 else np.linalg.matrix_rank(solution, 1e-8)
    )
