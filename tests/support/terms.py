"""Small random data terms, and the same terms written for cvxpy."""

import numpy as np

from nrsfm.core.estimate import Estimate
from nrsfm.lowrank.problems.block_term import BlockTerm
from nrsfm.lowrank.problems.linear import Blocks
from nrsfm.optim.losses import Loss

THRESHOLD = 0.3
# Residuals, block height, block width, free offsets.
LAYOUTS = {
    "entries": (1, 1, 1, 0),
    "columns": (4, 3, 1, 0),
    "rows with offsets": (2, 1, 3, 2),
    "tall rows with offsets": (4, 1, 3, 3),
}


class PlainTerm(BlockTerm):
    def estimate(self, matrix):
        return Estimate(matrix=matrix)


def random_term(layout="entries", loss="squared", seed=0, grid=(4, 6)):
    rng = np.random.default_rng(seed)
    size, height, width, free = LAYOUTS[layout]
    rows, columns = np.nonzero(rng.random(grid) < 0.8)
    count = len(rows)
    blocks = Blocks(
        shape=(grid[0] * height, grid[1] * width),
        rows=rows,
        columns=columns,
        operators=rng.normal(size=(count, size, height, width)),
        targets=rng.normal(size=(count, size)),
        weights=rng.uniform(0.5, 2, count),
        offsets=rng.normal(size=(count, size, free)) if free else None,
    )
    return PlainTerm(blocks, Loss.named(loss, THRESHOLD))


def convex_expression(term, loss, matrix):
    """The data term at a cvxpy variable, straight from the definition of Blocks."""
    import cvxpy as cp

    blocks = term.blocks()
    count, size, height, width = blocks.operators.shape
    dense = np.zeros((count, size, *blocks.shape))
    for n, (row, column) in enumerate(zip(blocks.rows, blocks.columns, strict=True)):
        place = np.s_[row * height : (row + 1) * height, column * width : (column + 1) * width]
        dense[n][(slice(None), *place)] = blocks.operators[n]
    flat = dense.reshape(count * size, -1) @ cp.vec(matrix, order="C")
    if blocks.offsets is not None:
        spread = np.zeros((count, size, blocks.shape[0] // height, blocks.offsets.shape[2]))
        spread[np.arange(count), :, blocks.rows] = blocks.offsets
        spread = spread.reshape(count * size, -1)
        flat = flat + spread @ cp.Variable(spread.shape[1])
    residuals = cp.reshape(flat, (count, size), order="C") - blocks.targets
    if loss == "squared":
        return blocks.weights @ cp.sum(cp.square(residuals), axis=1)
    lengths = cp.norm(residuals, axis=1)
    return blocks.weights @ (lengths if loss == "l1" else cp.huber(lengths, THRESHOLD))


def convex_minimum(expression, *constraints):
    import cvxpy as cp

    return cp.Problem(cp.Minimize(expression), list(constraints)).solve(solver="CLARABEL")


def assert_gradient(function, point, gradient, seed=0, tolerance=1e-5):
    """Compare `gradient` with central differences along a few random directions."""
    for direction in np.random.default_rng(seed).normal(size=(3, *point.shape)):
        slope = (function(point + 1e-5 * direction) - function(point - 1e-5 * direction)) / 2e-5
        scale = np.linalg.norm(gradient) + 1e-12
        assert abs(slope - np.vdot(gradient, direction)) <= tolerance * scale
