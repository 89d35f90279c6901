"""Covering the observed entries with overlapping blocks that have no gaps.

A block is any set of rows and columns, so their order in the matrix does not matter. Each block
grows greedily around an entry that no block covers yet.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array

# Next to a new entry, one that is covered already counts this much. Overlap ties blocks together.
OVERLAP_WORTH = 0.3
# Stop looking after this many seeds in a row that no block would hold.
MOST_FAILURES = 200


@dataclass(frozen=True, eq=False)
class Block:
    rows: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def entries(self) -> tuple[Array, ...]:
        """The index that picks it from the matrix."""
        return np.ix_(self.rows, self.columns)


def find_blocks(
    observed: Array, side: int, most: int, coverage: float, rng: np.random.Generator
) -> list[Block]:
    """Blocks of at least `side` rows and columns inside the (m, n) booleans `observed`.

    It stops at `most` blocks, or once they cover the share `coverage` of the entries and no row or
    column that could be in a block is left out.
    """
    if observed.shape[0] > observed.shape[1]:
        return [
            Block(b.columns, b.rows) for b in find_blocks(observed.T, side, most, coverage, rng)
        ]
    fresh = observed.copy()
    left, allowed = int(observed.sum()), (1 - coverage) * observed.sum()
    row_used, column_used = (np.zeros(length, bool) for length in observed.shape)
    blocks: list[Block] = []
    failures = 0
    for row, column in rng.permutation(np.argwhere(observed)):
        if len(blocks) == most or failures == MOST_FAILURES or left == 0:
            break
        if not fresh[row, column] or (left <= allowed and row_used[row] and column_used[column]):
            continue
        block = _grown(observed, fresh, row, column, side)
        failures = failures + 1 if block is None else 0
        if block is not None:
            blocks.append(block)
            left -= int(fresh[block.entries].sum())
            fresh[block.entries] = False
            row_used[block.rows] = column_used[block.columns] = True
    return blocks


def _grown(observed: Array, fresh: Array, row: int, column: int, side: int) -> Block | None:
    """The most valuable block met while adding, one by one, the rows that lose the least."""
    rows, columns = np.flatnonzero(observed[:, column]), np.flatnonzero(observed[row])
    present = observed[np.ix_(rows, columns)]
    worth = present * np.where(fresh[np.ix_(rows, columns)], 1, OVERLAP_WORTH)
    alive = np.arange(len(columns))
    best, best_value = None, 0.0
    while len(alive) >= side:
        kept = present[:, alive].sum(axis=1)
        chosen = kept == len(alive)
        value = worth[np.ix_(chosen, alive)].sum()
        if chosen.sum() >= side and value > best_value:
            best, best_value = Block(rows[chosen], columns[alive]), value
        if chosen.all():
            break
        alive = alive[present[np.argmax(np.where(chosen, -1, kept)), alive]]
    return best
