"""Landmarks of many different faces, one to a frame, in centimetres."""

from itertools import pairwise

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.simulate.subject import Subject


def faces(frames: int, rng: np.random.Generator) -> Subject:
    """An unordered collection: each frame has its own build and expression."""
    contours = _contours()
    mean = np.concatenate(list(contours.values()))
    names = tuple(f"{part}_{i}" for part, line in contours.items() for i in range(len(line)))
    edges: list[tuple[int, int]] = []
    for part, line in contours.items():
        start = names.index(f"{part}_0")
        edges += pairwise(range(start, start + len(line)))
        if part.endswith(("eye", "mouth")):
            edges.append((start + len(line) - 1, start))

    builds, expressions = _builds(mean, names, rng), _expressions(mean, names)
    amounts = np.hstack(
        [rng.normal(size=(frames, len(builds))), rng.random((frames, len(expressions))) ** 2]
    )
    shapes = mean + np.tensordot(amounts, np.concatenate([builds, expressions]), axes=1)
    return Subject(shapes + 0.02 * rng.normal(size=shapes.shape), np.array(edges), names)


def _contours() -> dict[str, Array]:
    def on_head(x: Array, z: Array, raised: Array | float = 0.0) -> Array:
        return np.column_stack([x, -8 * np.sqrt(1 - (x / 7.3) ** 2) - raised, z])

    jaw, arch = np.linspace(-np.pi / 2, np.pi / 2, 13), np.linspace(-1, 1, 4)
    eye, mouth = (np.linspace(0, 2 * np.pi, count, endpoint=False) for count in (6, 10))
    down, across = np.linspace(0, 1, 4), np.linspace(-1, 1, 3)
    contours = {
        "jaw": on_head(7 * np.sin(jaw), 2 - 10 * np.cos(jaw)),
        "nose": on_head(0 * down, 3 - 4 * down, 0.3 + 2.2 * down),
        "nostrils": on_head(1.5 * across, 0.3 * across**2 - 2, 1.3 - 0.9 * across**2),
        "mouth": on_head(2.5 * np.cos(mouth), 0.8 * np.sin(mouth) - 4.3, 0.5),
    }
    for side, sign in (("left", 1), ("right", -1)):
        contours[f"{side}_brow"] = on_head(sign * (3.3 + 2 * arch), 4.9 - 0.6 * arch**2, 0.5)
        contours[f"{side}_eye"] = on_head(sign * (3.1 + 1.3 * np.cos(eye)), 3 + 0.5 * np.sin(eye))
    return contours


def _builds(mean: Array, names: tuple[str, ...], rng: np.random.Generator) -> Array:
    """(K, P, 3) differences between people: proportions, and smooth symmetric warps."""
    modes = [0.04 * mean * axis for axis in np.eye(3)]
    modes.append(np.outer(_part(names, "nos"), (0, -0.3, -0.15)))
    folded = np.column_stack([abs(mean[:, 0]), mean[:, 1:]])
    for size in 0.25 * 0.85 ** np.arange(12):
        wave = np.cos(folded @ rng.normal(0, 0.25, 3) + rng.uniform(0, 2 * np.pi))
        mode = size * np.outer(wave, rng.normal(size=3))
        mode[:, 0] *= mean[:, 0] / 5
        modes.append(mode)
    return np.array(modes)


def _expressions(mean: Array, names: tuple[str, ...]) -> Array:
    """(K, P, 3): an open jaw, a smile, a pout, raised brows and closed eyes."""
    x, _, z = mean.T
    mouth = _part(names, "mouth")
    lower = _part(names, "jaw") * np.clip(-z / 8, 0, 1) + mouth * np.clip(0.4 - (z + 4.3), 0, 1)
    return np.array(
        [
            np.outer(lower, (0, 0.8, -2)),
            mouth[:, None] * np.column_stack([0.3 * x, 0.1 * x**2, 0.13 * x**2]),
            mouth[:, None] * np.column_stack([-0.3 * x, np.full_like(x, -0.7), 0 * x]),
            np.outer(_part(names, "brow"), (0, 0, 0.8)),
            np.outer(_part(names, "eye") * (3 - z), (0, 0, 0.8)),
        ]
    )


def _part(names: tuple[str, ...], word: str) -> Array:
    return np.array([word in name for name in names], dtype=float)
