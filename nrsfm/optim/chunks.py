"""Long sequences in pieces of bounded memory, two at a time."""

import os
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np

# numpy frees the interpreter during its large operations, but too briefly for more threads.
THREADS = 2

Chunk = tuple[slice, slice, slice]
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


def map_chunks(solve: Callable[[Chunk], T], chunks: Sequence[Chunk]) -> list[T]:
    """`solve` on each chunk. The chunks must not depend on each other."""
    if len(chunks) == 1 or os.cpu_count() == 1:
        return [solve(chunk) for chunk in chunks]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(THREADS)
    try:
        return list(pool.map(solve, chunks))
    finally:
        # After Ctrl-C, the chunks that wait must not run.
        pool.shutdown(cancel_futures=True)
