"""The reprojection error of a rigid scene under a pinhole camera that moves."""

from dataclasses import dataclass, replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.coverage import named, scattered
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.estimate import Estimate
from nrsfm.core.parts import setting
from nrsfm.core.summary import Monitor
from nrsfm.geometry.projection import dehomogenize, homogeneous
from nrsfm.geometry.resection import centred_intrinsics, checked_intrinsics
from nrsfm.geometry.rotations import rotation_from_vector
from nrsfm.lowrank.cameras import upgrade
from nrsfm.lowrank.problems.sightings import Sightings, rigid_factors
from nrsfm.scene.rigid.bundle import BundleProblem, Fit, Scene, Unchanged
from nrsfm.scene.rigid.metric import MetricTerm

# In rms radii of the tracks: a typical focal length, and the logarithms of the factors to try.
USUAL_FOCAL = 5.0
FOCAL_GRID = np.linspace(-1.5, 3.0, 13)
# Prior standard deviations of that logarithm, and of the principal point in the same radii.
INTRINSICS_SPREAD = np.array([3.0, 0.3, 0.3])
UNDETERMINED_FOCAL = 0.2


@dataclass(frozen=True, kw_only=True)
class RigidPinhole(BundleProblem):
    """A rigid scene in a Euclidean frame, seen by a pinhole camera of constant intrinsics."""

    name = "rigid-pinhole"

    calibrate: bool = setting(
        False,
        "Without intrinsics, estimate a focal length and a principal point. If false, an earlier "
        "stage's projective result is then kept.",
    )

    def build(
        self, data: Tracks, estimate: Estimate, monitor: Monitor
    ) -> "PinholeTerm | Unchanged":
        if data.intrinsics is not None or self.calibrate:
            return PinholeTerm(self, Sightings.of(data, monitor), estimate, monitor)
        if estimate.projections is None:
            raise InputError("a pinhole camera needs --intrinsics F,CX,CY, or calibrate: true")
        monitor.warn(
            "without intrinsics the result is projective: its points are right only up to a "
            "4×4 map; give --intrinsics for a metric shape"
        )
        return Unchanged(estimate)


class PinholeTerm(MetricTerm):
    """Cameras are poses [R t]. In self-calibration, the shared parameters are the logarithm of a
    factor on the focal length, and the shift of the principal point."""

    def __init__(
        self, problem: RigidPinhole, sightings: Sightings, previous: Estimate, monitor: Monitor
    ) -> None:
        super().__init__(problem, sightings, monitor)
        self._previous = previous
        self.ambiguous = previous.intrinsics is None or previous.translations is None
        if (intrinsics := sightings.data.intrinsics) is not None:
            self._lens = sightings.normalization @ checked_intrinsics(intrinsics)
        else:
            self._lens = centred_intrinsics(sightings.image, USUAL_FOCAL)
            self.shared_precision = INTRINSICS_SPREAD**-2

    def lens(self, shared: Array) -> Array:
        lens = self._lens.copy()
        if len(shared):
            lens[:2, :2] *= np.exp(np.clip(shared[0], -10, 10))
            lens[:2, 2] += shared[1:]
        return lens

    def starts(self) -> list[Scene]:
        """The upgrade of a projective scene fails on a plane, and in weak perspective. So both
        have starts of their own."""
        if not self.ambiguous:
            return [self._earlier_scene()]
        image, weights = self.sightings.table()
        affine = upgrade.weak_perspective_start(image, weights)
        maps = upgrade.homographies(image, weights > 0)
        factors = rigid_factors(self.sightings, self._previous)

        def scenes(shared: Array) -> list[Scene]:
            lens = self.lens(shared)
            back = np.linalg.inv(lens)
            poses = [upgrade.poses_from_affine(back @ affine)]
            poses += upgrade.poses_from_plane(back @ maps @ lens)
            if factors is not None:
                poses.append(upgrade.poses_from_projective(back @ factors[0]))
            return [self.triangulated(cameras, shared) for cameras in poses]

        grid = [np.array([zoom, 0, 0]) for zoom in FOCAL_GRID]
        tried = map(scenes, grid if len(self.shared_precision) else [np.zeros(0)])
        return [self._centred(min(kind, key=self.miss)) for kind in zip(*tried, strict=True)]

    def variants(self, scene: Scene) -> list[Scene]:
        poses = upgrade.depth_reversed(self._centred(scene).cameras)
        return [self._centred(self.triangulated(poses, scene.shared))]

    def camera_jacobians(self, scene: Scene, seen: Array, slopes: Array) -> Array:
        last = scene.points[self.sightings.points, 3:]
        turned = seen - last * scene.cameras[self.sightings.frames, :, 3]
        parts = [self.turn_jacobians(turned, slopes), slopes * last[:, None]]
        if len(scene.shared):
            by_zoom = dehomogenize(seen) @ self.lens(scene.shared)[:2, :2].T
            parts += [by_zoom[..., None], np.broadcast_to(np.eye(2), (len(seen), 2, 2))]
        return np.concatenate(parts, axis=2)

    def moved_cameras(self, cameras: Array, steps: Array) -> Array:
        rotations = rotation_from_vector(steps[:, :3]) @ cameras[:, :, :3]
        return np.dstack([rotations, cameras[:, :, 3] + steps[:, 3:]])

    def estimate(self, fit: Fit) -> Estimate:
        """The world has its origin at the points' centre, and their rms radius as its unit. Its
        axes are those of the first camera, unless the cameras are known."""
        sightings = self.sightings
        scene = self._in_front(fit.scene)
        rotations, translations = scene.cameras[:, :, :3], scene.cameras[:, :, 3]
        shape = self._visible_shape(scene)
        centre = shape.mean(axis=0)
        radius = np.sqrt(shape.var(axis=0).sum()) or 1.0
        axes = rotations[0] if self.known_rotations is None else np.eye(3)
        shape = (shape - centre) @ axes.T / radius
        rotations, translations = rotations @ axes.T, (translations + rotations @ centre) / radius

        lens = self.lens(scene.shared)
        intrinsics = np.linalg.solve(sightings.normalization, lens)
        if len(scene.shared):
            self._report_focal(float(intrinsics[0, 0]), fit)
        return replace(
            self.metric_estimate(
                fit, lens @ np.dstack([rotations, translations]), shape, 1 / radius
            ),
            rotations=scattered(rotations, sightings.kept_frames),
            translations=scattered(translations, sightings.kept_frames),
            scales=np.ones(sightings.data.frames),
            intrinsics=intrinsics,
        )

    def behind(self, scene: Scene) -> Array:
        """(N,) booleans: the point is behind the camera that sees it."""
        return self._seen(scene)[:, 2] * scene.points[self.sightings.points, 3] <= 0

    def implausible(self, scene: Scene) -> float:
        share = float(self.behind(scene).mean())
        return min(share, 1 - share)

    def _earlier_scene(self) -> Scene:
        """From the poses and the intrinsics that an earlier stage found."""
        previous, shared = self._previous, None
        assert previous.rotations is not None and previous.translations is not None
        assert previous.intrinsics is not None
        if len(self.shared_precision):
            lens = self.sightings.normalization @ previous.intrinsics
            shared = np.array([np.log(abs(lens[0, 0]) / USUAL_FOCAL), *(lens - self._lens)[:2, 2]])
        poses = np.dstack([previous.rotations, previous.translations])
        return self._centred(self.triangulated(poses[self.sightings.kept_frames], shared))

    def _report_focal(self, focal: float, fit: Fit) -> None:
        doubt = float(fit.shared_deviations[0])
        self.monitor.report.update(focal=focal, focal_relative_uncertainty=doubt)
        self.monitor.note(f"estimated a focal length of {focal:.5g}, to about {doubt:.1%}")
        if doubt > UNDETERMINED_FOCAL or fit.scene.shared[0] > FOCAL_GRID[-1] + 1:
            self.monitor.warn("the tracks hardly determine the focal length; give --intrinsics")

    def _in_front(self, scene: Scene) -> Scene:
        """The scene, or its twin through the origin if that has more points in front."""
        if self.behind(scene).mean() <= 0.5:
            return scene
        flip = np.array([1.0, 1.0, 1.0, -1.0])
        return replace(scene, cameras=scene.cameras * flip, points=scene.points * flip)

    def _centred(self, scene: Scene) -> Scene:
        """The same scene about the origin and of unit size, with any known rotations."""
        scene = self._in_front(scene)
        last = scene.points[:, 3:]
        shape = scene.points[:, :3] / np.where(np.abs(last) < 1e-12, 1e-12, last)
        centre = np.median(shape, axis=0)
        radius = np.median(np.linalg.norm(shape - centre, axis=1)) or 1.0
        rotations = scene.cameras[:, :, :3]
        translations = (scene.cameras[:, :, 3] + rotations @ centre) / radius
        rotations = rotations if self.known_rotations is None else self.known_rotations
        return self.triangulated(np.dstack([rotations, translations]), scene.shared)

    def _visible_shape(self, scene: Scene) -> Array:
        """(P, 3) points. Those behind a camera move to the back of the scene, on their rays."""
        sightings = self.sightings
        behind = self.behind(scene) | (np.abs(scene.points[sightings.points, 3]) < 1e-9)
        lost = sightings.by_point(behind.astype(float)) > 0
        shape = scene.points[:, :3] / np.where(lost, 1.0, scene.points[:, 3])[:, None]
        if not lost.any():
            return shape
        poses = scene.cameras[sightings.frames]
        depths = np.einsum("ni,ni->n", poses[:, 2], homogeneous(shape)[sightings.points])
        back = 2 * np.quantile(depths[~lost[sightings.points]], 0.99) if not lost.all() else 1.0
        rays = homogeneous(sightings.image) @ np.linalg.inv(self.lens(scene.shared)).T
        places = np.einsum("ni,nij->nj", back * rays - poses[:, :, 3], poses[:, :, :3])
        shape[lost] = (sightings.by_point(places) / np.bincount(sightings.points)[:, None])[lost]
        moved = np.isin(np.arange(sightings.data.points), sightings.point_indices[lost])
        self.monitor.warn(
            f"{named('point', moved)}: the rays do not meet in front of the cameras; "
            "put at the back of the scene"
        )
        return shape
