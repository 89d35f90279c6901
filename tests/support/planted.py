"""Reconstructions made from the truth, so that their errors are known."""

from dataclasses import replace

import numpy as np

from nrsfm import Reconstruction
from nrsfm.core.summary import Stop, Summary
from nrsfm.geometry.projection import dehomogenize, homogeneous, project, to_camera_frame
from nrsfm.geometry.rotations import rotation_from_vector

TURN = rotation_from_vector(np.array([0.3, -1.1, 0.7]))
FLIP = np.diag([1.0, 1.0, -1.0])


def planted(scene, *, depth_error=0.0, mirror=False, rigid=False, **fields):
    """The scene's truth in another world frame, its depths off by a share of its radius."""
    truth, rotations, translations = scene.truth, scene.rotations, scene.translations
    radius = np.sqrt((truth**2).sum(axis=2).mean())
    offsets = depth_error * radius * np.random.default_rng(1).normal(size=truth.shape[:2])
    shapes = (truth + offsets[..., None] * rotations[:, None, 2]) @ TURN
    rotations = rotations @ TURN
    if mirror:
        shapes, rotations = shapes @ FLIP, FLIP @ rotations @ FLIP
    if scene.intrinsics is not None:
        shapes, translations = 0.37 * shapes, 0.37 * translations
    seen = to_camera_frame(shapes, rotations, scene.scales, translations)
    history = [{"objective": 1 + 0.5**step, "seconds": 0.0} for step in range(20)]
    return Reconstruction(
        input=replace(scene, truth=None, rotations=None, translations=None, scales=None),
        reprojection=project(seen, scene.intrinsics),
        shapes=shapes[:1] if rigid else shapes,
        rotations=rotations,
        translations=translations,
        scales=scene.scales,
        intrinsics=scene.intrinsics,
        **{"stages": [Summary("planted", Stop.CONVERGED, history, 0.0)], **fields},
    )


def planted_projective(scene):
    """A rigid pinhole scene, distorted by a homography of space."""
    rng = np.random.default_rng(2)
    distortion = np.eye(4) + 0.3 * rng.normal(size=(4, 4))
    poses = np.dstack([scene.rotations, scene.translations])
    projections = scene.intrinsics @ poses @ np.linalg.inv(distortion)
    points = homogeneous(scene.truth[0]) @ distortion.T * rng.choice([-2, 0.5], (scene.points, 1))
    return Reconstruction(
        input=replace(planted(scene).input, intrinsics=None),
        reprojection=dehomogenize(points @ projections.transpose(0, 2, 1)),
        projections=projections,
        points=points,
    )
