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
        by_points: (N, 2, 3), or (N, 2, 4) if they are homogeneous.
        by_cameras: (N, 2, c + s) by the steps of `Camera.moved`, then by those of its lens.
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
    width = scene.cameras[0].size + scene.cameras[0].lens.size
    found = Linearized(
        -seen.xy,
        np.empty((count, 2, points.shape[1])),
        np.empty((count, 2, width)) if by_cameras else None,
    )
    for camera, part in zip(scene.cameras, seen.by_camera, strict=False):
        poses = seen.frame[part] if len(camera.rotations) > 1 else 0
        turned = camera.turned(points[part], seen.frame[part])
        image, slopes = camera.lens.project(turned + camera.shifts(points[part], seen.frame[part]))
        found.residuals[part] += image
        matrices = np.dstack([camera.rotations, camera.translations])[..., : points.shape[1]]
        found.by_points[part] = slopes.points @ matrices[poses]
        if found.by_cameras is not None:
            by_pose = camera.pose_slopes(points[part], turned, slopes.points)
            found.by_cameras[part, :, : camera.size] = by_pose
            found.by_cameras[part, :, camera.size :] = slopes.lens
    return found
