"""Gaussian smoothing along time: block-banded systems, with the band of their inverse."""

import numpy as np

from nrsfm.core.arrays import Array


def solve_chain(
    diagonal: Array, upper: Array, target: Array, run: int | None = None
) -> tuple[Array, Array, Array]:
    """Solve a positive definite system of F blocks of size n, each coupled to the next q.

    Args:
        diagonal: (F, n, n).
        upper: (F, n, q·n) blocks to the right of the diagonal.
        target: (F, n, c).
        run: couplings between one run of this many frames and the next are dropped. The runs are
            then solved side by side, which is several times faster for small blocks.

    Returns:
        The solution (F, n, c), and the inverse's blocks in the places of `diagonal` and `upper`.
    """
    frames, size, reach = upper.shape
    if reach == 0:
        inverse = _symmetric(np.linalg.inv(diagonal))
        return inverse @ target, inverse, upper
    length = min(run or frames, frames)

    def in_runs(blocks: Array, filler: Array | float) -> Array:
        if spare := -frames % length:
            blocks = np.concatenate([blocks, np.broadcast_to(filler, (spare, *blocks.shape[1:]))])
        return blocks.reshape(-1, length, *blocks.shape[1:])

    solved = _solve_runs(in_runs(diagonal, np.eye(size)), in_runs(upper, 0.0), in_runs(target, 0.0))
    solution, within, between = (part.reshape(-1, *part.shape[2:])[:frames] for part in solved)
    return solution, within, between


def _solve_runs(diagonal: Array, upper: Array, target: Array) -> tuple[Array, Array, Array]:
    """Block elimination runs forwards; the solution and Takahashi's recursion for the inverse run
    backwards. Every array has a leading axis of independent runs."""
    runs, frames, size, reach = upper.shape
    within, gains = np.empty(diagonal.shape), np.empty(upper.shape)
    solution = np.pad(target.reshape(runs, frames * size, -1), ((0, 0), (0, reach), (0, 0)))
    # What eliminating earlier frames has taken from this frame and the next q.
    window = np.zeros((runs, size + reach, size + reach))
    own, beside, rest = window[:, :size, :size], window[:, :size, size:], window[:, size:, size:]
    for frame in range(frames):
        here, ahead = _rows(frame, size, reach)
        inverse = within[:, frame] = _symmetric(np.linalg.inv(diagonal[:, frame] - own))
        coupling = upper[:, frame] - beside
        gain = gains[:, frame] = inverse @ coupling
        window[:, :reach, :reach] = rest + coupling.mT @ gain
        solution[:, ahead] -= gain.mT @ solution[:, here]
        solution[:, here] = inverse @ solution[:, here]
    # From here on, the covariance of this frame and the next q.
    window[:] = solution[:, frames * size :] = 0
    for frame in reversed(range(frames)):
        here, ahead = _rows(frame, size, reach)
        gain = gains[:, frame]
        solution[:, here] -= gain @ solution[:, ahead]
        rest[:] = window[:, :reach, :reach]
        beside[:] = -gain @ rest
        own[:] = within[:, frame] = _symmetric(within[:, frame] - beside @ gain.mT)
        window[:, size:, :size] = beside.mT
        gains[:, frame] = beside
    return solution[:, : frames * size].reshape(target.shape), within, gains


def _rows(frame: int, size: int, reach: int) -> tuple[slice, slice]:
    end = (frame + 1) * size
    return slice(end - size, end), slice(end, end + reach)


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2
