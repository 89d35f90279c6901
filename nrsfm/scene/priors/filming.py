"""Random views of poses, with a tracker's faults, for a prior to learn from."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.scene.priors.encoding import Images, centred, paths_of
from nrsfm.scene.priors.poses import Poses

# Each trades accuracy on clean tracks of the same subject for robustness. Lengths are in radii.
PROPORTIONS = 0.05
MOST_NOISE = 0.05
OUTLIERS, OUTLIER_SIZE = 0.02, 0.3
MOST_HIDDEN = 0.3
# The subject's radius over its distance.
SIZES = (0.005, 0.3)
LEAST_VISIBLE = 4


@dataclass(frozen=True, eq=False)
class Examples:
    """N views from a level camera.

    Attributes:
        depths: (N, P) as in `encoding`.
        known: (N, P) booleans: where those are true.
        up: (N, 3) in the camera's frame.
    """

    images: Images
    depths: Array
    known: Array
    up: Array


@dataclass(frozen=True, eq=False)
class Studio:
    """Attributes:
    branches: the tree along which proportions change.
    elevations: the least and the greatest angle by which the camera looks down, in radians.
    twins: (P,) each point's mirror image, if the subject is symmetric.
    """

    poses: Poses
    branches: Array
    elevations: tuple[float, float]
    twins: Array | None = None

    def film(self, count: int, rng: np.random.Generator, faults: bool = True) -> Examples:
        """Views from all around. Without `faults`, the poses are as given and nothing is hidden."""
        poses = self.poses[rng.integers(len(self.poses), size=count)]
        points, known = self._varied(poses, rng) if faults else (poses.points, poses.known)
        heading = rng.uniform(0, 2 * np.pi, count)
        low, high = np.sin(self.elevations)
        sine = rng.uniform(low, high, count)
        cosine, zero = np.sqrt(1 - sine**2), np.zeros(count)
        east, north = np.cos(heading), np.sin(heading)
        axes = [
            [north, -east, zero],
            [-sine * east, -sine * north, -cosine],
            [cosine * east, cosine * north, -sine],
        ]
        rotations = np.array(axes, np.float32).transpose(2, 0, 1)
        x, y, z = (rotations @ points.mT).transpose(1, 0, 2)
        size = (SIZES[0] + (SIZES[1] - SIZES[0]) * rng.random((count, 1)) ** 1.5).astype("f")
        distances = np.maximum(1 + size * z, 0.2)
        image, visible = (x + 1j * y) / distances, known
        if faults:
            image, visible = image + _noise(image.shape, rng), _occluded(image, known, rng)
        images = Images.of(size * image, visible)
        depths = centred(np.log(distances), visible) / images.sizes[:, None]
        return Examples(images, depths, known, rotations[:, :, 2])

    def _varied(self, poses: Poses, rng: np.random.Generator) -> tuple[Array, Array]:
        """Other subjects: with longer and shorter branches, and mirrored."""
        points, known = poses.points, poses.known
        if self.twins is not None:
            half = len(points) // 2
            points[:half] = points[:half, self.twins] * np.array([-1, 1, 1], "f")
            known[:half] = known[:half, self.twins]
        parents, children = self.branches.T
        growth = PROPORTIONS * rng.standard_normal((len(points), len(parents)), "f")
        growth *= known[:, parents] & known[:, children]
        grown = growth[..., None] * (points[:, children] - points[:, parents])
        return points + paths_of(self.branches) @ grown, known


def _noise(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    level = MOST_NOISE * rng.random((shape[0], 1), "f")
    wrong = rng.random(shape, "f") < 2 * OUTLIERS * level / MOST_NOISE
    normal = rng.standard_normal((*shape, 2), "f").view(np.complex64)[..., 0]
    return normal * np.where(wrong, OUTLIER_SIZE, level)


def _occluded(image: Array, known: Array, rng: np.random.Generator) -> Array:
    """Hide points at random, and in some views also all that lie beyond a line."""
    count = len(image)
    visible = known & (rng.random(image.shape, "f") > MOST_HIDDEN * rng.random((count, 1)) ** 2)
    along = (image * np.exp(2j * np.pi * rng.random((count, 1), "f"))).real
    visible &= along < rng.uniform(0, 5, (count, 1))
    return np.where(visible.sum(axis=1, keepdims=True) < LEAST_VISIBLE, known, visible)
