"""A rigid object, in metres."""

import numpy as np

from nrsfm.simulate.subject import Subject

_GABLE = np.array([(-3.0, 0.0), (3.0, 0.0), (3.0, 3.5), (0.0, 6.0), (-3.0, 3.5)])
_HALF_LENGTH = 4.5


def house(frames: int, points: int, rng: np.random.Generator) -> Subject:
    """A house: its ten corners, joined by edges, then random points on its walls and roof."""
    sides = len(_GABLE)
    corners = np.array([(x, y, z) for x in (-_HALF_LENGTH, _HALF_LENGTH) for y, z in _GABLE])
    edges = [(end + i, end + (i + 1) % sides) for end in (0, sides) for i in range(sides)]
    edges += [(i, sides + i) for i in range(sides)]

    count = max(points - len(corners), 0)
    face, share = rng.integers(1, sides, count), rng.random((count, 1))
    section = share * _GABLE[face] + (1 - share) * _GABLE[(face + 1) % sides]
    scattered = np.column_stack([rng.uniform(-_HALF_LENGTH, _HALF_LENGTH, count), section])
    if points < len(corners):
        # Alternate between the ends, so that even four points are not coplanar.
        shape, joined = corners[[0, 6, 2, 8, 4, 5, 1, 7, 3][:points]], None
    else:
        shape, joined = np.concatenate([corners, scattered]), np.array(edges)
    return Subject(np.broadcast_to(shape, (frames, points, 3)), joined)
