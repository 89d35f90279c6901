"""From a result or a file of tracks to the `Scene` that shows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.results import Reconstruction
from nrsfm.core.selection import select_points
from nrsfm.io.vertical import y_points_down
from nrsfm.metrics import shapes as errors
from nrsfm.metrics.alignment import centred, comparable, ratio
from nrsfm.metrics.comparison import Comparison, with_cameras
from nrsfm.metrics.pairing import pair_truth
from nrsfm.metrics.viewpoint import find_viewpoint
from nrsfm.plotting.mesh import surface_mesh
from nrsfm.plotting.rigid import stage_rigid
from nrsfm.plotting.scene import Scene, finite, rms_size, upright_world


@dataclass(frozen=True)
class Budget:
    """The most that one kind of output shows. A rigid scene may have eight times the points."""

    frames: int
    points: int
    observations: int


def stage(
    item: Reconstruction | Tracks,
    truth: Tracks | None,
    budget: Budget,
    flip: bool = False,
    wanted: Sequence[int] = (),
) -> Scene:
    """The scene of `item`, which keeps the frames whose numbers are `wanted`."""
    result = with_cameras(item) if isinstance(item, Reconstruction) else None
    data = item if isinstance(item, Tracks) else item.input
    if truth is not None and result is not None:
        truth = pair_truth(result, truth).truth
    elif truth is not None:
        given = pair_truth(data, truth).truth
        data, truth = replace(data, truth=given.truth), None
    numbers = np.arange(data.frames)
    if result is not None and result.frame_indices is not None:
        numbers = result.frame_indices
    rigid = result is not None and (
        result.points is not None or (result.shapes is not None and len(result.shapes) == 1)
    )

    most_points = budget.points * (8 if rigid else 1)
    points = np.sort(np.random.default_rng(0).permutation(data.points)[:most_points])
    most_frames = min(budget.frames, budget.observations // len(points))
    frames = _kept_frames(numbers, most_frames, truth or data, wanted)
    remarks = [
        f"{kept:,} of {count:,} {what}"
        for what, kept, count in (
            ("frames", len(frames), data.frames),
            ("points", len(points), data.points),
        )
        if kept < count
    ]
    data = select_points(data.select_frames(frames), points)
    truth = truth and select_points(truth.select_frames(frames), points)

    down = y_points_down(data, result) != flip
    display = np.array([1.0, -1, -1]) if down else np.ones(3)
    tracks = np.where(data.visible[..., None], data.tracks, np.nan) * display[:2]
    scene = Scene(numbers[frames], tracks, edges=data.edges, names=data.point_names)
    scene.remarks = remarks
    if truth is not None and scene.edges is None:
        scene.edges = truth.edges
    if result is None:
        _stage_truth(scene, data, display)
        return scene

    result = _thinned(result, data, frames, points)
    # A hidden point may pass the camera, and be projected to infinity.
    placed = finite(result.reprojection)[..., None]
    scene.reprojection = np.where(placed, result.reprojection, np.nan) * display[:2]
    scene.outliers, scene.stages = result.outliers, result.stages
    pair = None if truth is None else Comparison(result, truth)
    if pair is not None and pair.shapes is not None:
        scene.protocol = "relative"
        scene.errors = errors.relative_errors(pair.camera_estimate, pair.camera_truth)
    if rigid:
        stage_rigid(scene, result, pair, display)
    elif result.shapes is not None:
        _stage_deforming(scene, result, pair, display)
    return scene


def _stage_deforming(
    scene: Scene, result: Reconstruction, pair: Comparison | None, display: Array
) -> None:
    assert result.shapes is not None and result.rotations is not None and result.scales is not None
    # Zoom is the camera's doing, so the shapes are shown without it.
    shapes, rotations = _centred(result.camera_frame()), result.rotations
    shapes /= result.scales[:, None, None]
    if pair is not None:
        known = comparable(shapes, pair.camera_truth)
        ours, theirs = centred(shapes, known), centred(pair.camera_truth, known)
        if np.vdot(ours[..., 2], theirs[..., 2]) < 0:
            mirror = np.array([1, 1, -1])
            shapes, ours = shapes * mirror, ours * mirror
            rotations = mirror[:, None] * rotations * mirror
            scene.remarks.append("mirrored in depth to match the truth")
        # The truth takes the estimate's size in the image, where the two must agree.
        sizes = [np.linalg.norm(points[..., :2], axis=(1, 2)) for points in (ours, theirs)]
        truth = theirs * ratio(*sizes)[:, None, None] + shapes - ours
        scene.truth = np.where(known[..., None], truth, np.nan) * display
    if result.uncertainty is not None:
        scene.uncertainty = result.uncertainty / rms_size(shapes)
    _set_shapes(scene, shapes, rotations, display, "isometric" in str(result.config))


def _stage_truth(scene: Scene, data: Tracks, display: Array) -> None:
    if data.truth is not None and not np.isnan(data.truth).all():
        view = find_viewpoint(data)
        scene.shapes_name = "truth"
        _set_shapes(scene, _centred(view.seen(data.truth)), view.rotations, display, False)


def _set_shapes(
    scene: Scene, shapes: Array, rotations: Array, display: Array, known_surface: bool
) -> None:
    views = display[:, None] * rotations
    scene.shapes, scene.turns = shapes * display, views @ upright_world(views).T
    if scene.edges is None or known_surface:
        scene.triangles = surface_mesh(scene.shapes, known_surface)


def _centred(shapes: Array) -> Array:
    known = finite(shapes)
    return np.where(known[..., None], centred(shapes, known), np.nan)


def _kept_frames(numbers: Array, most: int, data: Tracks, wanted: Sequence[int]) -> Array:
    """Evenly spread frames, the wanted ones, and those with truth if few have any."""
    for number in wanted:
        if number not in numbers:
            raise InputError(
                f"has no frame {number}; its frames run from {numbers.min()} to {numbers.max()}"
            )
    kept = np.union1d(spread_indices(len(numbers), most), np.flatnonzero(np.isin(numbers, wanted)))
    if data.truth is not None:
        true = np.flatnonzero(~np.isnan(data.truth[..., 0]).all(axis=1))
        if len(true) < len(numbers) / 2:
            kept = np.union1d(kept, true[spread_indices(len(true), 10)])
    return kept


def _thinned(result: Reconstruction, data: Tracks, frames: Array, points: Array) -> Reconstruction:
    changes: dict[str, Any] = {"input": data, "frame_indices": None}
    for name in ("reprojection", "shapes", "uncertainty", "outliers"):
        if (values := getattr(result, name)) is not None:
            changes[name] = values[np.ix_(frames if len(values) > 1 else np.arange(1), points)]
    for name in ("rotations", "translations", "scales", "projections"):
        if (values := getattr(result, name)) is not None:
            changes[name] = values[frames]
    if result.points is not None:
        changes["points"] = result.points[points]
    return replace(result, **changes)
