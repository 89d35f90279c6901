"""The data: how far each point's image lies from where it was detected."""

from dataclasses import dataclass

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.observations import Observations
from nrsfm.scene.model import Scene


@dataclass(frozen=True, eq=False)
class Linearized:
    """N reprojection errors, with their derivatives.

    Attributes:
        residuals: (N, 2) the image less the detection.
        by_points: (N, 2, 3).
        by_cameras: (N, 2, 6 + s) by the steps of `Camera.moved`, then by those of its lens.
    """

    residuals: Array
    by_points: Array
    by_cameras: Array | None


def observed_points(scene: Scene, seen: Observations) -> Array:
    """(N, 3) the world point of each observation."""
    return scene.shapes[seen.frame if len(scene.shapes) > 1 else 0, seen.track]


def reprojection_errors(scene: Scene, seen: Observations) -> Array:
    """(N, 2)."""
    points, images = observed_points(scene, seen), np.empty_like(seen.xy)
    for camera, part in zip(scene.cameras, seen.by_camera, strict=False):
        images[part] = camera.image(points[part], seen.frame[part])
    return images - seen.xy


def linearized_errors(scene: Scene, seen: Observations, by_cameras: bool = False) -> Linearized:
    points, count = observed_points(scene, seen), len(seen)
    width = 6 + scene.cameras[0].lens.size
    found = Linearized(
        -seen.xy, np.empty((count, 2, 3)), np.empty((count, 2, width)) if by_cameras else None
    )
    for camera, part in zip(scene.cameras, seen.by_camera, strict=False):
        poses = seen.frame[part] if len(camera.rotations) > 1 else 0
        turned = camera.turned(points[part], seen.frame[part])
        image, slopes = camera.lens.project(turned + camera.translations[poses])
        found.residuals[part] += image
        found.by_points[part] = slopes.points @ camera.rotations[poses]
        if found.by_cameras is not None:
            by_turn = np.cross(turned[:, None], slopes.points)
            found.by_cameras[part] = np.concatenate([by_turn, slopes.points, slopes.lens], axis=2)
    return found
