"""Forward kinematics of a left-right symmetric skeleton."""

from collections.abc import Mapping

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.simulate.subject import Subject, turned, wander

# Each joint's parent and its offset from it at rest. "*" in a name stands for both sides, and the
# offset is that of the left one, which lies towards +x.
Bones = Mapping[str, tuple[str | None, tuple[float, float, float]]]

# Each side, and the phase by which it lags in a gait.
SIDES = (("left", 0.0), ("right", np.pi))


class Skeleton:
    """Joint angles through time, which `subject` turns into points."""

    def __init__(self, bones: Bones, frames: int, rng: np.random.Generator) -> None:
        self._frames, self._rng = frames, rng
        self._parents: dict[str, str | None] = {}
        self._offsets: dict[str, Array] = {}
        for pattern, (parent, offset) in bones.items():
            build = np.array(offset) * rng.uniform(0.93, 1.07)
            for side, mirror in (("left", 1), ("right", -1))[: 1 + ("*" in pattern)]:
                name = pattern.replace("*", side)
                self._parents[name] = parent and parent.replace("*", side)
                self._offsets[name] = build * (mirror, 1, 1)
        self._angles = {name: np.zeros((3, frames)) for name in self._parents}

    def move(
        self,
        joint: str,
        pitch: Array | float = 0.0,
        roll: Array | float = 0.0,
        yaw: Array | float = 0.0,
        loose: tuple[float, float, float] = (0, 0, 0),
    ) -> None:
        """Turn all that hangs from a joint, in degrees about x, y and z; mirrored on the right.

        Positive pitch swings a hanging limb back and leans a trunk forward; positive roll swings
        a hanging limb inward. `loose` holds the spread of a random drift on each angle.
        """
        angles = self._angles[joint]
        for axis, degrees in enumerate((pitch, roll, yaw)):
            angles[axis] = degrees
        angles += np.array(loose)[:, None] * wander(self._rng, self._frames, 28, 3)
        if "right" in joint:
            angles[1:] *= -1

    def subject(self) -> Subject:
        names = list(self._parents)
        shapes = np.zeros((self._frames, len(names), 3))
        turns: dict[str, Array] = {}
        edges = []
        for index, (name, parent) in enumerate(self._parents.items()):
            pitch, roll, yaw = self._angles[name]
            turns[name] = turned(2, yaw) @ turned(0, pitch) @ turned(1, roll)
            if parent is not None:
                edges.append((names.index(parent), index))
                shapes[:, index] = shapes[:, edges[-1][0]] + turns[parent] @ self._offsets[name]
                turns[name] = turns[parent] @ turns[name]
        lengths = np.linalg.norm([self._offsets[names[child]] for _, child in edges], axis=1)
        pairs = [(i, names.index(n.replace("left", "right"))) for i, n in enumerate(names)]
        symmetry = np.array([(left, right) for left, right in pairs if left != right])
        return Subject(shapes, np.array(edges), tuple(names), lengths, symmetry)
