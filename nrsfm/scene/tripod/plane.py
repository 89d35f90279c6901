"""A plane that the subject stays in, as a mouse does on the floor or a runner along a track."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.lowrank.cameras.upgrade import looking_along
from nrsfm.scene.tripod.footage import Footage

FRAMES, NORMALS = 80, 300
# The cosine of the most oblique view of it.
GRAZING = 0.25
# How many independent lengths a clip is worth. Fewer keep the plane nearer to facing the camera.
LOOKS = 60


def directions(count: int, least_cosine: float) -> Array:
    """(count, 3) unit vectors, evenly spread over a cap about the z axis, nearest to it first."""
    steps = np.arange(count) + 0.5
    heights, angles = 1 - (1 - least_cosine) * steps / count, np.pi * (3 - 5**0.5) * steps
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def ranges_on(normal: Array, footage: Footage) -> Array:
    """(F, P) within each frame, of the points in a plane."""
    return footage.centred(-np.log(np.maximum(footage.rays @ normal, 0.1)))


def steadiest_plane(footage: Footage, ends: Array) -> tuple[Array, Array]:
    """The (3,) normal of the fixed plane in which the (E, 2) pairs best keep their lengths.

    Turns show its tilt, and travel shows which side is the farther one. Second comes the
    normal's posterior mean, which faces the camera where they don't.
    """
    frames = footage.sample(FRAMES)
    rays, both = footage.rays[frames], footage.visible[frames][:, ends].all(axis=2) + 1e-6
    normals = directions(NORMALS, GRAZING) @ looking_along(rays.mean(axis=(0, 1))[None])[0].T
    chords = ((rays[:, ends[:, 0]] - rays[:, ends[:, 1]]) ** 2).sum(axis=2)
    shares = both / both.sum(axis=0)

    def unsteadiness(normal: Array) -> float:
        distances = 1 / np.maximum(rays @ normal, 0.1)
        near, far = (distances / distances.mean())[:, ends.T].swapaxes(0, 1)
        lengths = np.log(((far - near) ** 2 + near * far * chords) / footage.size**2 + 1e-4) / 2
        changes = (shares * np.abs(lengths - (shares * lengths).sum(axis=0))).sum(axis=0)
        return float(np.log(changes + 0.01).mean())

    costs = np.array([unsteadiness(normal) for normal in normals])
    mean = np.exp(LOOKS * (costs.min() - costs)) @ normals
    return normals[costs.argmin()], mean / np.linalg.norm(mean)
