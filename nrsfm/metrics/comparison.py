"""A result and its truth, brought into the frames and units that the protocols compare in."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.results import Reconstruction
from nrsfm.geometry.projection import to_camera_frame
from nrsfm.metrics.alignment import comparable
from nrsfm.metrics.shapes import size_ratio
from nrsfm.metrics.viewpoint import Viewpoint, find_viewpoint

# Truth that misses the tracks by this share of their radius belongs to other tracks.
_MISMATCH = 0.25


class Comparison:
    """A reconstruction, or bare (F, P, 3) shapes in the truth's units, beside the truth.

    Attributes:
        result: None for bare shapes.
        shapes: the estimate in its own world frame, (F or 1, P, 3); None if it is projective.
        scene: the truth on the estimate's frames, with its cameras if it has any.
    """

    def __init__(self, estimate: Reconstruction | Array, truth: Tracks | Array) -> None:
        self.result = with_cameras(estimate) if isinstance(estimate, Reconstruction) else None
        self.shapes = estimate.shapes if isinstance(estimate, Reconstruction) else estimate
        self.scene = on_frames_of(estimate, truth)
        assert self.scene.truth is not None
        self.truth: Array = self.scene.truth
        self.known = comparable(self.truth if self.shapes is None else self.shapes, self.truth)
        fullest = self.known.sum(axis=1).argmax()
        points = self.truth[fullest, self.known[fullest]]
        if len(points) < 3 or not np.ptp(points, axis=0).any():
            raise InputError("the truth has no frame with three distinct points of the result")

    @property
    def pinhole(self) -> bool:
        return self.result is not None and self.result.intrinsics is not None

    @cached_property
    def viewpoint(self) -> Viewpoint:
        """The true cameras, as the result's tracks show them, or else the truth's own tracks."""
        if self.result is None:
            return find_viewpoint(self.scene)
        intrinsics = self.scene.intrinsics
        if intrinsics is None:
            intrinsics = self.result.intrinsics
        filmed = replace(self.scene, tracks=self.result.tracks, intrinsics=intrinsics)
        view = find_viewpoint(filmed)
        if view.miss > _MISMATCH and not np.isnan(self.scene.tracks).all():
            return replace(find_viewpoint(self.scene), miss=view.miss)
        return view

    @cached_property
    def has_world(self) -> bool:
        """Whether the truth has a world frame that the result's can be held against."""
        if self.viewpoint.source != "identity" or self.scene.rotations is not None:
            return True
        if self.result is None or self.result.rotations is None:
            return True
        frames = self.known.any(axis=1)
        return bool(np.ptp(self.result.rotations[frames], axis=0).max() < 1e-6)

    @property
    def true_rotations(self) -> Array:
        """(F, 3, 3), from the truth's world frame."""
        if self.viewpoint.source == "identity" and self.scene.rotations is not None:
            return self.scene.rotations
        return self.viewpoint.rotations

    @cached_property
    def world_truth(self) -> Array:
        """(F, P, 3): the truth, turned back by its stored cameras if it is in their frame."""
        if self.viewpoint.source == "identity" and self.scene.rotations is not None:
            return self.truth @ self.scene.rotations
        return self.truth

    @cached_property
    def world_estimate(self) -> Array:
        """(F or 1, P, 3) in the truth's units."""
        assert self.shapes is not None
        if self.result is None:
            return self.shapes
        if self.pinhole:
            return self.shapes * size_ratio(self.shapes, self.truth)
        assert self.result.scales is not None
        frames = self.known.any(axis=1)
        unit = np.nanmean(self.result.scales[frames]) / self.viewpoint.scales[frames].mean()
        return self.shapes if abs(unit - 1) < 1e-12 else self.shapes * unit

    @cached_property
    def camera_truth(self) -> Array:
        """(F, P, 3) in the camera frame, in the truth's units."""
        return self.viewpoint.seen(self.truth)

    @cached_property
    def camera_estimate(self) -> Array:
        """(F, P, 3) in the camera frame, in the truth's units.

        A pinhole leaves the size of the scene open, so one factor is fitted for the sequence.
        """
        assert self.shapes is not None
        if self.result is None:
            shapes = np.broadcast_to(self.shapes, self.truth.shape)
            return find_viewpoint(replace(self.scene, truth=shapes)).seen(shapes)
        rotations, scales = self.result.rotations, self.result.scales
        assert rotations is not None and scales is not None and self.result.translations is not None
        if self.pinhole:
            units = np.full(len(scales), size_ratio(self.shapes, self.truth) / np.nanmean(scales))
        else:
            units = 1 / self.viewpoint.scales
        shifts = units[:, None] * self.result.translations
        return to_camera_frame(self.shapes, rotations, units * scales, shifts)

    @property
    def warnings(self) -> list[str]:
        """What puts the figures in doubt."""
        if self.shapes is None:
            return []
        lines = []
        if _MISMATCH < self.viewpoint.miss < np.inf:
            lines.append(
                f"the truth misses the tracks by {self.viewpoint.miss:.0%} of their radius under "
                "any camera; check that it holds the same frames and points, in the same order"
            )
        if self.result is not None and np.isinf(self.viewpoint.miss):
            lines.append(
                "no frame shows four true points, so the truth is taken to be in "
                + ("the camera frame" if self.scene.rotations is None else "its cameras' world")
            )
        if lost := int((~np.isnan(self.truth[..., 0])).sum() - self.known.sum()):
            lines.append(f"{lost} true points are NaN in the result, and are not scored")
        return lines


def with_cameras(result: Reconstruction) -> Reconstruction:
    """A result from another tool may leave out parts of its cameras; those do nothing."""
    frames = result.input.frames
    neutral: dict[str, Any] = {
        "rotations": np.broadcast_to(np.eye(3), (frames, 3, 3)),
        "translations": np.zeros((frames, 3)),
        "scales": np.ones(frames),
    }
    absent = {name: value for name, value in neutral.items() if getattr(result, name) is None}
    return result if result.shapes is None else replace(result, **absent)


def on_frames_of(estimate: Reconstruction | Array, truth: Tracks | Array) -> Tracks:
    """The truth as Tracks, with one frame for each of the estimate's."""
    if not isinstance(truth, Tracks):
        truth = Tracks(np.broadcast_to(np.nan, (*truth.shape[:2], 2)), truth=truth)
    if truth.truth is None:
        raise InputError("holds no 3D truth; give a file or an array of 3D points")
    if isinstance(estimate, Reconstruction):
        (frames, points), indices = estimate.tracks.shape[:2], estimate.frame_indices
    else:
        (frames, points), indices = estimate.shape[:2], None
        frames = truth.frames if frames == 1 else frames
    if truth.points != points:
        raise InputError(
            f"the truth has {truth.points} points and the result {points}; "
            "give the truth of the same tracks"
        )
    if indices is not None and indices.max() < truth.frames:
        return truth.select_frames(indices)
    if truth.frames == 1:
        still = np.broadcast_to(truth.truth, (frames, points, 3))
        return Tracks(np.broadcast_to(np.nan, (frames, points, 2)), truth=still)
    if truth.frames != frames:
        raise InputError(
            f"the truth has {truth.frames} frames and the result {frames}; "
            "give the truth of the same frames, with NaN where it is unknown"
        )
    return truth
