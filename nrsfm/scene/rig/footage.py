"""All cameras' recordings of one scene, with what is known of the cameras so far."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.body_layouts import symmetry_of
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.skeleton import Skeleton
from nrsfm.core.summary import Monitor
from nrsfm.geometry.lenses import Pinhole, lens_of
from nrsfm.geometry.resection import centred_intrinsics
from nrsfm.scene.model import Camera, Clock
from nrsfm.scene.rig.parameters import CENTRE, FOCAL, K1, POSE, WIDTH, Freedom, lens_parameters
from nrsfm.scene.rig.recording import Recording, matched_points
from nrsfm.scene.rig.sample import Sample

MOST_CAMERAS = 16
# Without an image size, the image is taken to be this many times as wide as the tracks reach.
MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class Footage:
    """Attributes:
    views: the input of each camera that is still in use.
    recordings: the same on one list of points.
    body: the names and the skeleton of those points.
    cameras: with guesses for what is not known yet.
    shown: for each camera, (F, S) which of its individuals shows each subject, or −1.
    """

    views: tuple[Tracks, ...]
    recordings: tuple[Recording, ...]
    body: Tracks
    cameras: tuple[Camera, ...]
    shown: tuple[Array, ...] = ()

    @classmethod
    def of(cls, views: Sequence[Tracks], monitor: Monitor) -> "Footage":
        if not 2 <= len(views) <= MOST_CAMERAS:
            raise InputError(
                f"a rig has 2 to {MOST_CAMERAS} cameras, not {len(views)}; give one file for each"
            )
        body, recordings = matched_points(views, monitor)
        if body.symmetry is None and body.point_names:
            body = replace(body, symmetry=symmetry_of(body.point_names))
        fps = next((view.fps for view in views if view.fps), None)
        cameras = []
        for view, recording in zip(views, recordings, strict=True):
            clock = Clock(0.0, fps / view.fps if fps and view.fps else 1.0)
            camera = Camera(_lens(view, recording), clock=clock)
            if view.rotations is not None and view.translations is not None:
                camera = replace(
                    camera, rotations=view.rotations[:1], translations=view.translations[:1]
                )
            cameras.append(camera)
        return cls(tuple(views), tuple(recordings), body, tuple(cameras))

    @property
    def names(self) -> list[str]:
        return [recording.name for recording in self.recordings]

    @property
    def clocks(self) -> list[Clock]:
        return [camera.clock for camera in self.cameras]

    @property
    def guessed(self) -> list[Camera]:
        """Cameras with the lenses that were given, or first guessed."""
        return [Camera(_lens(*each)) for each in zip(self.views, self.recordings, strict=True)]

    @property
    def calibrated(self) -> bool:
        return all(view.translations is not None for view in self.views)

    @cached_property
    def moments(self) -> Array:
        """The scene's frames: those at the first camera's pace that two cameras cover."""
        first, stride = self.recordings[0], self.recordings[0].stride
        numbers = [
            clock.rate * each.numbers + clock.offset
            for each, clock in zip(self.recordings, self.clocks, strict=True)
        ]
        steps = (np.concatenate(numbers) - first.numbers[0]) / stride
        reach = int(
            np.ceil(
                max(
                    each.stride * clock.rate
                    for each, clock in zip(self.recordings, self.clocks, strict=True)
                )
                / stride
            )
        )
        steps = np.unique(np.rint(steps)[:, None] + np.arange(-reach + 1, reach))
        moments = first.numbers[0] + stride * steps
        covered = sum(
            np.isfinite(each.rows(moments, clock)).astype(int)
            for each, clock in zip(self.recordings, self.clocks, strict=True)
        )
        return moments[covered > 1]

    @cached_property
    def subjects(self) -> list[Recording]:
        """The recordings with the subjects for their individuals."""
        return [
            each.following(shown) for each, shown in zip(self.recordings, self.shown, strict=True)
        ]

    @cached_property
    def sample(self) -> Sample:
        if not len(self.moments):
            raise InputError(
                "no two cameras have a frame in common; check --offsets, and the files' frame "
                "numbers"
            )
        return Sample.of(self.subjects, self.clocks, self.moments, Skeleton.of(self.body))

    def freedom(self) -> Freedom:
        """All poses, and the lenses that were not given."""
        free = np.zeros((len(self.views), WIDTH), bool)
        free[:, POSE] = True
        for own, view in zip(free, self.views, strict=True):
            own[FOCAL] = own[CENTRE] = own[K1] = view.intrinsics is None
        sizes = [np.full(2, np.nan) if v.image_size is None else v.image_size for v in self.views]
        return Freedom(free, lens_parameters(self.guessed), np.array(sizes))

    def with_clocks(self, clocks: Sequence[Clock]) -> "Footage":
        """The first camera's is the scene's, so all are counted from it."""
        first = clocks[0]
        clocks = [
            Clock((each.offset - first.offset) / first.rate, each.rate / first.rate)
            for each in clocks
        ]
        return replace(
            self,
            cameras=tuple(replace(c, clock=k) for c, k in zip(self.cameras, clocks, strict=True)),
        )

    def with_cameras(self, cameras: Sequence[Camera]) -> "Footage":
        return replace(self, cameras=tuple(cameras)).with_clocks(
            [camera.clock for camera in cameras]
        )

    def without(self, cameras: Sequence[int]) -> "Footage":
        def kept(parts: tuple) -> tuple:
            return tuple(part for index, part in enumerate(parts) if index not in cameras)

        if not cameras:
            return self
        footage = Footage(
            kept(self.views), kept(self.recordings), self.body, kept(self.cameras), kept(self.shown)
        )
        return footage.with_clocks(footage.clocks)


def _lens(view: Tracks, recording: Recording) -> Pinhole:
    """The given lens, or else an ordinary one: as long as the image is wide."""
    if view.intrinsics is not None:
        return lens_of(view.intrinsics, view.distortion, view.fisheye)
    if view.image_size is not None:
        return Pinhole(
            centred_intrinsics(view.image_size, view.image_size.max(), (view.image_size - 1) / 2)
        )
    pixels = recording.xy[recording.weights > 0]
    low, high = np.quantile(pixels, [0.01, 0.99], axis=0) if len(pixels) else np.eye(2)
    # Pixels count from a corner, so the image reaches at least from there to the tracks.
    width = max(MARGIN * np.max(high - low), np.max(low + high) * (low >= 0).all(), 1e-9)
    return Pinhole(centred_intrinsics(pixels, width, (low + high) / 2))
