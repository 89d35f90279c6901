"""Camera paths around a subject.

Six are named after those of the NRSfM Challenge and follow their names, not its data.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.simulate.subject import turned, wander

# The camera at azimuth 0 looks along +y, with the image's y axis pointing down.
_FRONT = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])


@dataclass(frozen=True, eq=False)
class Path:
    """Where the camera is in each frame: (F,) values or one for all, with angles in degrees.

    Attributes:
        azimuth: around the vertical, from the subject's front.
        elevation: above the horizon.
        roll: about the optical axis.
        distance: as a multiple of the nominal distance.
        aim: (2, F) offset of the subject from the optical axis, in its radii.
    """

    azimuth: Array
    elevation: Array | float = 0.0
    roll: Array | float = 0.0
    distance: Array | float = 1.0
    aim: Array | float = 0.0

    def rotations(self, start: float) -> Array:
        """(F, 3, 3), from a world with z up to the camera, with `start` added to the azimuth."""
        azimuth, elevation, roll = np.broadcast_arrays(self.azimuth, self.elevation, self.roll)
        return turned(2, roll) @ turned(0, elevation) @ _FRONT @ turned(2, -azimuth - start)


def hand_held(frames: int, turn: float, wobble: float, rng: np.random.Generator) -> Path:
    """A walk through `turn` degrees, centred on azimuth 0, that tilts by up to about `wobble`."""
    sway, tilt, roll = wobble * wander(rng, frames, 25, 3)
    azimuth = turn * np.linspace(-0.5, 0.5, frames) + 0.2 * sway
    return Path(azimuth, 0.6 * tilt, 0.3 * roll, aim=0.25 * wander(rng, frames, 40, 2))


def snapshots(frames: int, turn: float, wobble: float, rng: np.random.Generator) -> Path:
    """Unrelated views from within `turn` degrees of azimuth."""
    tilt, roll = wobble * rng.normal(size=(2, frames))
    azimuth = turn * rng.uniform(-0.5, 0.5, frames)
    return Path(azimuth, tilt, 0.5 * roll, aim=0.25 * rng.normal(size=(2, frames)))


def random_views(frames: int, turn: float, wobble: float, rng: np.random.Generator) -> Path:
    """Each frame under a rotation of its own, drawn evenly from all rotations."""
    azimuth, roll = rng.uniform(0, 360, (2, frames))
    return Path(azimuth, np.degrees(np.arcsin(rng.uniform(-1, 1, frames))), roll)


def _through(x: Array | float, y: Array | float, z: Array | float) -> Path:
    """A camera at these places, in nominal distances, that looks at the origin."""
    ground = np.hypot(x, y)
    azimuth, elevation = np.degrees(np.arctan2(x, -y)), np.degrees(np.arctan2(z, ground))
    return Path(azimuth, elevation, distance=np.hypot(ground, z))


def _zigzag(t: Array) -> Path:
    return _through(0.7 * t, -1.0, 0.15 + 0.2 * np.arcsin(np.sin(3 * np.pi * t)))


# Each takes the time, which runs from −1 to 1.
CHALLENGE_PATHS: dict[str, Callable[[Array], Path]] = {
    "circle": lambda t: Path(180 * t, 20.0),
    "flyby": lambda t: _through(1.2 * t, -0.8, 0.55 - 0.35 * t),
    "line": lambda t: _through(0.6 * t, -1.0, 0.2),
    "semi_circle": lambda t: Path(90 * t, 20.0),
    "tricky": lambda t: _through(0.15 * t, 0.25 * t - 1.1, 0.2 + 0.08 * np.sin(np.pi * t)),
    "zigzag": _zigzag,
}
FREE_PATHS = {"hand-held": hand_held, "snapshots": snapshots, "random": random_views}
PATHS = (*FREE_PATHS, *CHALLENGE_PATHS)
