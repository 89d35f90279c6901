"""Extending low-rank blocks that agree on their overlaps to factors of the whole matrix.

If the blocks have one rank and so do their overlaps, there is one such matrix (Larsson's Lemma 1):
the factors of any block fix those of its neighbours. If the relaxation was not tight, the blocks
are only near that rank, and errors add up along the chain. A few passes of least squares over all
the blocks at once spread them out again.
"""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.linalg import svd
from nrsfm.lowrank.solvers.covering.finding import Block


def stitched(values: Array, first: Block, rank: int, passes: int) -> tuple[Array, Array]:
    """B (m, rank) and C (n, rank) that fit (m, n) `values` with NaN gaps, outward from `first`."""
    seen = ~np.isnan(values), ~np.isnan(values.T)
    tables = np.nan_to_num(values), np.nan_to_num(values.T)
    factors = [np.zeros((length, rank)) for length in values.shape]
    known = [np.zeros(length, bool) for length in values.shape]
    left, spectrum, right = svd(values[first.entries])
    for axis, (index, basis) in enumerate([(first.rows, left), (first.columns, right.T)]):
        factors[axis][index, : len(spectrum)] = basis[:, :rank] * np.sqrt(spectrum[:rank])
        known[axis][index] = True

    def fit(axis: int, which: Array | slice) -> None:
        # Rows of the other factor that are not known yet are zero, and so drop out.
        other = factors[1 - axis]
        products = (other[:, :, None] * other[:, None, :]).reshape(len(other), -1)
        normal = (seen[axis][which] @ products).reshape(-1, rank, rank)
        inverses = np.linalg.pinv(normal, rtol=1e-13, hermitian=True)
        factors[axis][which] = np.einsum("irs,is->ir", inverses, tables[axis][which] @ other)
        known[axis][which] = True

    while True:
        # Those rows or columns come next that meet the most known ones.
        counts = [seen[axis][:, known[1 - axis]].sum(axis=1) * ~known[axis] for axis in (0, 1)]
        axis = int(counts[1].max() > counts[0].max())
        if not counts[axis].any():
            break
        fit(axis, counts[axis] >= 0.75 * counts[axis].max())
    for axis in [1, 0] * passes:
        fit(axis, slice(None))
    return factors[0], factors[1]
