"""Olsson: recovery without shrinkage, the certificate, and the cap.

The slides give no figures, so this tests their claims on planted sparse vectors and low-rank
matrices, with 2% noise and ten draws each. Errors are relative to the planted solution's norm. The
oracle is the least-squares fit that knows the support or the rank. The nuclear norm (L1 on a
vector) takes the least of a range of weights that gives the true rank. A far start is the
least-norm fit plus a long vector of the operator's null space, as in the slides.

All operators have the norm 0.99. Those of known constant lose just one direction, whose n entries
or singular values are all equal, so that their restricted isometry constant on rank r is exactly
1 − 0.99² (1 − r / n). With r twice the true rank that is 0.314 here, and g is capped at the true
rank. If the certificate holds for that constant, the solution is the only local minimum. Gaussian
operators of this size have far larger constants, so nothing is certified for them; their cap is
twice the true rank.
"""

import numpy as np
from scipy.linalg import null_space

import nrsfm
from benchmarks.harness import Bench, Row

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
    for name in draws[0][1]:
        pairs = [(found[name].solution, truth) for truth, found in draws]
        error = np.mean([np.linalg.norm(x - truth) / np.linalg.norm(truth) for x, truth in pairs])
        note = f"the true rank in {sum(_rank(x) == rank for x, _ in pairs)} of {DRAWS} draws"
        if constant and name == "capped r_g, far start":
            limits = [found[name].stages[0].report["olsson"]["rip_limit"] for _, found in draws]
            note += f"; certified in {sum(limit > constant for limit in limits)}"
        yield Row(f"{case}, {name}", "relative error", error, note=note * (name != "oracle"))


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
        "oracle": solved(truth, type="rank", rank=rank),
        "capped r_g, far start": solved(far.reshape(shape), type="envelope", mu=MU, rank=cap),
        "uncapped r_g, far start": solved(far.reshape(shape), type="envelope", mu=MU),
        "nuclear norm": nuclear,
    }


def _rank(solution):
    return (
        np.count_nonzero(solution) if solution.ndim == 1 else np.linalg.matrix_rank(solution, 1e-8)
    )
