"""What goes into a prior's networks and what comes out, alike in training and in use.

An image is taken by a camera that looks straight at the subject, on its plane z = 1. Its size is
the rms radius of the visible points there. A depth is the logarithm of z over that size, so that
it counts in radii under any lens.
"""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.pose_prior import RANK

# A branch's deviation where the network gives 0, and the least one, in radii.
USUAL_DEVIATION, LEAST_DEVIATION = 0.15, 0.005


@dataclass(frozen=True, eq=False)
class Images:
    """Attributes:
    points: (N, P) as x + iy, centred and of size 1; 0 where hidden.
    visible: (N, P) booleans.
    sizes: (N,).
    """

    points: Array
    visible: Array
    sizes: Array

    @classmethod
    def of(cls, points: Array, visible: Array) -> "Images":
        """From (N, P) complex points, which must be finite."""
        points = centred(points, visible) * visible
        counts = np.maximum(visible.sum(axis=1), 1).astype(points.real.dtype)
        sizes = np.sqrt((points.real**2 + points.imag**2).sum(axis=1) / counts) + 1e-12
        return cls(points / sizes[:, None], visible, sizes)

    def features(self, rolls: Array, elevations: Array | None = None) -> Array:
        """A network's input, after a turn by (N,) unit complex numbers."""
        turned = self.points * rolls[:, None]
        columns = [turned.real, turned.imag, ~self.visible, np.minimum(3 * self.sizes, 2)]
        if elevations is not None:
            columns += [2 * np.sin(elevations), 2 * np.cos(elevations) - 1]
        return np.column_stack(columns)


def centred(values: Array, counted: Array) -> Array:
    """(N, P) values less each row's mean over the counted ones."""
    counts = np.maximum(counted.sum(axis=1, keepdims=True), 1).astype(values.real.dtype)
    return values - (values * counted).sum(axis=1, keepdims=True) / counts


def levelled(up: Array) -> tuple[Array, Array]:
    """From the (N, 3) unit up in the camera's frame: the rolls that make it point to the top of
    the image, and the angles by which the camera looks down."""
    across = up[:, 0] + 1j * up[:, 1] + 1e-9
    return -1j * np.conj(across) / np.abs(across), np.arcsin(np.clip(-up[:, 2], -1, 1))


def rolled(vectors: Array, rolls: Array) -> Array:
    """(N, 3) vectors after the image's turn."""
    across = (vectors[:, 0] + 1j * vectors[:, 1]) * rolls
    return np.column_stack([across.real, across.imag, vectors[:, 2]])


def gaussian_of(outputs: Array, points: int) -> tuple[Array, Array, Array]:
    """The depth network's (N, P) mean depths. The errors of their differences along the branches
    have (N, P − 1) deviations of their own, and (N, P − 1, RANK) loadings on shared errors."""
    logarithms = np.minimum(outputs[:, points : 2 * points - 1], 4)
    loadings = USUAL_DEVIATION * outputs[:, 2 * points - 1 :].reshape(len(outputs), -1, RANK)
    return outputs[:, :points], LEAST_DEVIATION + USUAL_DEVIATION * np.exp(logarithms), loadings


def paths_of(branches: Array) -> Array:
    """(P, P − 1): 1 for the branches between the tree's root and each point."""
    paths = np.zeros((len(branches) + 1, len(branches)), np.float32)
    for index, (parent, child) in enumerate(branches):
        paths[child] = paths[parent]
        paths[child, index] = 1
    return paths
