"""A sheet that bends without stretching, in millimetres."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.simulate.subject import Subject, cycle, wander

_SIZE = np.array([297.0, 210.0])
_STEPS = 256
_BLOCK = 200_000


def sheet(frames: int, points: int, rng: np.random.Generator) -> Subject:
    """An upright A4 page that curls and waves, along a direction that drifts."""
    return Subject(_bent(flat_sheet(points, rng), frames, rng))


def flat_sheet(points: int, rng: np.random.Generator) -> Array:
    """(P, 2) centred points in jittered rows that fill the page."""
    rows = np.array_split(np.arange(points), max(2, round(np.sqrt(points * _SIZE[1] / _SIZE[0]))))
    across = np.concatenate([np.linspace(-0.5, 0.5, len(row)) for row in rows])
    up = np.repeat(np.linspace(-0.5, 0.5, len(rows)), [len(row) for row in rows])
    jitter = rng.uniform(-0.15, 0.15, (points, 2)) / np.sqrt(points)
    return (np.column_stack([across, up]) + jitter) * _SIZE


def _bent(flat: Array, frames: int, rng: np.random.Generator) -> Array:
    """(F, P, 3) isometric bendings of (P, 2) points.

    Each frame is a generalized cylinder: straight along one direction, and along the other a curve
    of unit speed, given by its slope angle. Lengths on the surface are therefore exact.
    """
    curl, wave, direction = wander(rng, frames, 24, 3)
    phase = cycle(rng, frames, 45)
    reach = 1.001 * np.linalg.norm(flat, axis=1).max()
    middles = (np.arange(_STEPS) + 0.5) / _STEPS * 2 - 1

    shapes = np.empty((frames, len(flat), 3))
    size = max(1, _BLOCK // max(len(flat), _STEPS))
    for block in (slice(start, start + size) for start in range(0, frames, size)):
        slopes = (0.5 + 0.35 * curl[block, None]) * middles
        slopes += (0.35 + 0.08 * wave[block, None]) * np.sin(4 * middles - phase[block, None])
        steps = np.exp(1j * (slopes - slopes.mean(axis=1, keepdims=True))) * 2 * reach / _STEPS
        # As complex numbers: the page turned so that it bends along the real axis, and the curve.
        turn = np.exp(0.3j * direction[block, None])
        page = (flat @ (1, 1j)) / turn
        place = (page.real / reach + 1) * _STEPS / 2
        index = place.astype(int)
        curve = np.take_along_axis(np.cumsum(steps, axis=1), index, axis=1)
        curve -= (index + 1 - place) * np.take_along_axis(steps, index, axis=1)
        page = (curve.real - reach + 1j * page.imag) * turn
        shapes[block] = np.dstack([page.real, curve.imag, page.imag])
    return shapes
