"""Where the descent on factors begins."""

from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import svd
from nrsfm.lowrank.problems.linear import LinearTerm
from nrsfm.lowrank.solvers.factored.objective import Fit, Objective, balanced

# Up to this many rows, an eigendecomposition is cheaper than subspace iteration.
EXACT_ROWS = 200
POWER_STEPS = 6
OVERSAMPLING = 10
# Singular values below this share of the largest are taken for zero.
NEGLIGIBLE = 1e-7


def leading_triplets(
    matrix: Any, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """U (m, k), σ (k,) and V (n, k) of the k = `count` largest singular values, approximately.

    The matrix may be dense, sparse or a scipy LinearOperator.
    """
    rows, columns = matrix.shape
    if isinstance(matrix, np.ndarray) and rows <= min(EXACT_ROWS, columns):
        basis = np.linalg.eigh(matrix @ matrix.T)[1][:, ::-1][:, : count + OVERSAMPLING]
    else:
        basis = rng.standard_normal((rows, min(count + OVERSAMPLING, rows, columns)))
        for _ in range(POWER_STEPS):
            basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    right, values, turn = svd(matrix.T @ basis)
    return (basis @ turn.T)[:, :count], values[:count], right[:, :count]


def spectral_start(objective: Objective, rank: int, rng: np.random.Generator) -> Fit:
    """From the leading singular vectors of Aᵀb."""
    data = objective.data
    left = leading_triplets(data.pulled_back(objective.weights(None) * data.targets), rank, rng)[0]
    # Where Aᵀb has empty rows, as pOSE's depths are, they must not start at a saddle.
    left[~left.any(axis=1)] = 1e-2 * np.abs(left).mean()
    return objective.projected(data.outer.packed(left))


def random_start(objective: Objective, rank: int, rng: np.random.Generator) -> Fit:
    side = objective.data.outer
    return objective.projected(side.packed(rng.standard_normal((side.rows, rank))))


def warm_start(objective: Objective, term: LinearTerm, most: int) -> Fit:
    """From the earlier stages' X, cut to at most `most` columns."""
    factors = term.start_factors()
    if factors is None:
        left, values, right = svd(term.start())
        factors = left * values, right.T
    left, right = factors
    if objective.data.homogeneous:
        mean = right.mean(axis=0)
        shift, right, most = left @ mean, right - mean, most - 1
    left, values, right = balanced(left, right)
    count = max(1, min(most, int(np.sum(values > NEGLIGIBLE * values[0]))))
    left, right = left[:, :count], right[:, :count]
    if objective.data.homogeneous:
        left, right = np.column_stack([left, shift]), np.column_stack([right, np.ones(len(right))])
    offsets = None if term.offsets is None else term.free_vectors(left @ right.T)
    return objective.from_factors(left, right, offsets)


def zero_start(objective: Objective, term: LinearTerm) -> Fit:
    """X = 0, as one column of zeros, for a solver that adds columns as it needs them."""
    fixed = objective.data.homogeneous
    left, right = (np.zeros((length, 1 + fixed)) for length in term.shape)
    right[:, 1:] = 1
    offsets = None if term.offsets is None else term.free_vectors(np.zeros(term.shape))
    return objective.from_factors(left, right, offsets)
