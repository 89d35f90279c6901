"""Long sequences in pieces of bounded memory, two at a time."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

from nrsfm.core.summary import Counter
from nrsfm.core.threads import cores

# numpy frees the interpreter during its large operations, but too briefly for more threads.
THREADS = 2

Chunk = tuple[slice, slice, slice]
Piece = TypeVar("Piece")
T = TypeVar("T")


def overlapping_chunks(frames: int, size: int, margin: int) -> list[Chunk]:
    """Even chunks as (with margins, the chunk within that, the chunk itself)."""
    edges = np.linspace(0, frames, -(-frames // size) + 1).round().astype(int).tolist()
    chunks = []
    for start, stop in pairwise(edges):
        first = max(start - margin, 0)
        padded = slice(first, min(stop + margin, frames))
        chunks.append((padded, slice(start - first, stop - first), slice(start, stop)))
    return chunks


def map_chunks(
    solve: Callable[[Piece], T], chunks: Sequence[Piece], advance: Counter | None = None
) -> list[T]:
    """`solve` on each chunk. The chunks must not depend on each other."""
    if len(chunks) == 1:
        return [solve(chunks[0])]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(min(THREADS, cores()))
    results: list[T] = []
    try:
        if advance:
            advance(0, len(chunks))
        for result in pool.map(solve, chunks):
            results.append(result)
            if advance:
                advance(len(results), len(chunks))
    finally:
        # After Ctrl-C, the chunks that wait must not run.
        pool.shutdown(cancel_futures=True)
    return results
