"""Rows that span a figure: a few frames side by side, or a rigid scene from several sides."""

import numpy as np
from matplotlib.axes import Axes

from nrsfm.core.arrays import Array
from nrsfm.plotting import marks
from nrsfm.plotting.scene import Scene, finite, rms_size
from nrsfm.plotting.style import FAINT

# Bars of uncertainty would hide a denser shape.
_MOST_BARS = 100


def viewpoints(scene: Scene) -> list[tuple[str, float, float]]:
    """Two directions that show depth, as (title, azimuth, elevation) from the camera's own."""
    if scene.triangles is not None:
        return [("turned 40° from the camera", 40, 15), ("from 65° above the camera", 0, 65)]
    return [("turned 45° from the camera", 45, 10), ("from the side: depth runs across", 90, 0)]


def image_strip(axes: Axes, scene: Scene, rows: Array) -> None:
    shown = scene.tracks[rows]
    if scene.reprojection is not None and scene.cameras is None:
        shown = np.concatenate([shown, scene.reprojection[rows]], axis=1)
    marks.draw_images(axes, scene, rows, _side_by_side(axes, shown))
    for place, number in enumerate(scene.frames[rows]):
        spot = ((place + 0.5) / len(rows), 0, f"frame {number}")
        axes.text(*spot, transform=axes.transAxes, ha="center", va="top", size=6, color=FAINT)
    if scene.reprojection is None:
        _heading(axes, "Tracks", [])
        return
    wrong = scene.outliers is not None and scene.outliers[rows].any()
    _heading(axes, "In the image", ["tracks", "reprojection", *["outlier"] * int(wrong)])


def shape_strip(axes: Axes, scene: Scene, rows: Array, side: int) -> None:
    assert scene.shapes is not None
    title, azimuth, elevation = viewpoints(scene)[side]
    turn = marks.view(azimuth, elevation)
    shapes = scene.shapes[rows] @ turn
    truth = None if scene.truth is None else scene.truth[rows] @ turn
    shown = shapes if truth is None else np.concatenate([shapes, truth], axis=1)
    shifts = np.pad(_side_by_side(axes, shown), ((0, 0), (0, 1)))[:, None]

    keys = [scene.shapes_name, *["truth"] * (truth is not None)]
    sparse = scene.triangles is None and shapes.shape[1] <= _MOST_BARS
    if scene.uncertainty is not None and side == 1 and sparse:
        depths = 2 * rms_size(scene.shapes) * scene.uncertainty[rows]
        marks.draw_spreads(axes, shapes + shifts, depths[..., None] * turn[2])
        keys.append("±2 sd in depth")
    marks.draw_shapes(axes, scene, shapes + shifts, None if truth is None else truth + shifts)
    _heading(axes, f"In 3D, {title}", keys)


def rigid_view(axes: Axes, scene: Scene, side: int) -> None:
    """The points alone from two sides, and as side 2 with their cameras."""
    assert scene.shapes is not None and scene.cameras is not None
    title, azimuth, elevation = (
        ("Points, from the front", 20, 12),
        ("from above", 0, 90),
        ("with the cameras", 35, 40),
    )[side]
    turn = marks.view(azimuth, elevation)
    shapes, cameras = scene.shapes @ turn, scene.cameras @ turn
    # A few points seen under a small angle may lie very far off.
    box = marks.bounds(shapes, trim=1.0 if shapes.shape[1] > 200 else 0)
    if side == 2:
        box = marks.bounds(np.concatenate([box, marks.bounds(cameras)]))
        marks.draw_cameras(axes, cameras)
    marks.frame_axes(axes, *box)
    marks.draw_shapes(axes, scene, shapes, None if scene.truth is None else scene.truth @ turn)
    _heading(axes, title, ["reconstruction", "truth"] * (side == 2 and scene.truth is not None))


def _side_by_side(axes: Axes, points: Array) -> Array:
    """Frame the axes for (n, P, 2 or 3) points at one scale, and give each frame's (n, 2) shift."""
    lows, highs = np.stack([marks.bounds(frame) for frame in points], axis=1)
    drawn = finite(points).any(axis=1)
    extent = (highs - lows)[drawn if drawn.any() else slice(None)].max(axis=0)
    cell = np.array(axes.bbox.size) / (len(points), 1)
    cell *= (extent * (1.18, 1.08) / cell).max()
    marks.frame_axes(axes, np.zeros(2), cell * (len(points), 1), margin=0)
    places = np.column_stack([np.arange(len(points)), np.zeros(len(points))]) + 0.5
    return places * cell - (lows + highs) / 2


def _heading(axes: Axes, title: str, keys: list[str]) -> None:
    axes.set_title(title, y=1)
    if keys:
        axes.legend(
            handles=[marks.key(name) for name in keys],
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(keys),
            handletextpad=0.4,
            columnspacing=1.2,
        )
