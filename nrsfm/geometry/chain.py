"""Gaussian smoothing along time: block-banded systems, with the band of their inverse."""

import numpy as np

from nrsfm.arrays import Array
from nrsfm.linalg import transposed


def solve_chain(diagonal: Array, upper: Array, target: Array) -> tuple[Array, Array, Array]:
    """Solve a positive definite system of F blocks of size n, each coupled to the next q.

    Block elimination runs forwards; the solution and Takahashi's recursion for the inverse run
    backwards. The cost is linear in F.

    Args:
        diagonal: (F, n, n).
        upper: (F, n, q·n) blocks to the right of the diagonal; zero past the last frame.
        target: (F, n, c).

    Returns:
        The solution (F, n, c), and the inverse's blocks in the places of `diagonal` and `upper`.
    """
    frames, size, reach = upper.shape
    if reach == 0:
        inverse = _symmetric(np.linalg.inv(diagonal))
        return inverse @ target, inverse, upper
    within, gains = np.empty(diagonal.shape), np.empty(upper.shape)
    solution = np.concatenate(
        [target.reshape(frames * size, -1), np.zeros((reach, target.shape[2]))]
    )
    # What eliminating earlier frames has taken from this frame and the next q.
    window = np.zeros((size + reach, size + reach))
    for frame in range(frames):
        here, ahead = _rows(frame, size, reach)
        inverse = within[frame] = _symmetric(np.linalg.inv(diagonal[frame] - window[:size, :size]))
        coupling = upper[frame] - window[:size, size:]
        gain = gains[frame] = inverse @ coupling
        window[:reach, :reach] = window[size:, size:] + coupling.T @ gain
        solution[ahead] -= gain.T @ solution[here]
        solution[here] = inverse @ solution[here]
    # From here on, the covariance of this frame and the next q.
    window[:] = 0
    for frame in reversed(range(frames)):
        here, ahead = _rows(frame, size, reach)
        gain = gains[frame]
        solution[here] -= gain @ solution[ahead]
        window[size:, size:] = window[:reach, :reach].copy()
        between = -gain @ window[size:, size:]
        within[frame] = _symmetric(within[frame] - between @ gain.T)
        window[:size, :size] = within[frame]
        window[:size, size:], window[size:, :size] = between, between.T
        gains[frame] = between
    return solution[: frames * size].reshape(target.shape), within, gains


def _rows(frame: int, size: int, reach: int) -> tuple[slice, slice]:
    end = (frame + 1) * size
    return slice(end - size, end), slice(end, end + reach)


def _symmetric(matrices: Array) -> Array:
    return (matrices + transposed(matrices)) / 2
