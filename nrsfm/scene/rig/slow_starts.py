"""Starts from nrsfm's other methods, for a rig that the quick starts do not fit.

Fixed cameras are a rigid scene of C views, which pOSE solves from no guess. And one camera's
shapes of a subject that turns are points to resect the others on.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import Stage
from nrsfm.core.pipeline import run_stages
from nrsfm.geometry.projection import to_camera_frame
from nrsfm.lowrank.problems.pose import Pose
from nrsfm.lowrank.regularizers.rank import Rank
from nrsfm.lowrank.solvers.varpro import VarPro
from nrsfm.scene.deforming.em import EM
from nrsfm.scene.deforming.settings import Learned, Pinhole
from nrsfm.scene.model import Camera
from nrsfm.scene.rig.epipolar import LEAST_SHARED
from nrsfm.scene.rig.sample import Sample
from nrsfm.scene.rig.starts import resected
from nrsfm.scene.rigid.adjustment import BundleAdjustment
from nrsfm.scene.rigid.pinhole import RigidPinhole

_POSE = (
    Stage(Pose(homogeneous=True), Rank(rank=4), VarPro(starts=2)),
    Stage(RigidPinhole(loss="cauchy"), None, BundleAdjustment(iterations=15)),
)
_ONE_VIEW = (Stage(Pinhole(), Learned(), EM(iterations=5)),)


def by_pose(sample: Sample, cameras: Sequence[Camera]) -> list[list[Camera]]:
    """The rig that pOSE and bundle adjustment find under these lenses, if they find one."""
    rays = _rays(sample, cameras)
    found = _solved(_POSE, rays.reshape(len(rays), -1, 2))
    if found is None or found.rotations is None or found.translations is None:
        return []
    poses = zip(cameras, found.rotations, found.translations, strict=True)
    rig = [
        replace(camera, rotations=turn[None], translations=shift[None])
        for camera, turn, shift in poses
    ]
    return [rig] if np.isfinite(found.rotations).all() else []


def by_one_view(sample: Sample, cameras: Sequence[Camera]) -> list[list[Camera]]:
    """Rigs resected on the first camera's own shapes, and on those with their depths reversed."""
    own = sample.subjects == np.bincount(sample.subjects).argmax()
    found: Any = _solved(_ONE_VIEW, _rays(sample, cameras)[0, own])
    if found is None:
        return []
    points = to_camera_frame(found.shapes, found.rotations, found.scales, found.translations)
    seen = (sample.weights[:, own] > 0) & np.isfinite(points[..., 0])
    if seen.sum(axis=(1, 2)).min() < LEAST_SHARED:
        return []
    distances = np.nanmean(points[..., 2:], axis=1, keepdims=True)
    return [
        [
            resected(camera, shapes[usable], xy[own][usable], weights[own][usable], radius, False)
            for camera, xy, weights, usable, radius in zip(
                cameras, sample.xy, sample.weights, seen, sample.radii, strict=True
            )
        ]
        for shapes in (points, points * (distances / points[..., 2:]) ** 2)
    ]


def _rays(sample: Sample, cameras: Sequence[Camera]) -> Array:
    """(C, M, P, 2) on the planes z = 1, NaN where hidden."""
    rays = np.stack([camera.lens.rays(xy) for camera, xy in zip(cameras, sample.xy, strict=True)])
    return np.where(sample.weights[..., None] > 0, rays[..., :2], np.nan)


def _solved(stages: Sequence[Stage], rays: Array) -> Estimate | None:
    try:
        return run_stages(stages, Tracks(rays, intrinsics=np.eye(3))).estimate
    except (InputError, np.linalg.LinAlgError):
        return None
