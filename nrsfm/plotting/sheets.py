"""Still figures of a scene: rows of frames above a row of charts."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nrsfm.core.arrays import Array, spread_indices
from nrsfm.core.errors import InputError
from nrsfm.metrics.cameras import reprojection
from nrsfm.plotting import charts, marks, strips
from nrsfm.plotting.layout import Row, chart_row, compose, convergence_rows
from nrsfm.plotting.scene import Scene
from nrsfm.plotting.style import WIDTH

_NEEDS = {
    "shapes": "has no 3D shapes",
    "error": "has no error to draw; give a reconstruction and --truth",
    "uncertainty": "has no uncertainty; the default method gives one",
    "convergence": "has no history of iterations",
}


def scene_figure(scene: Scene, kind: str, wanted: Sequence[int], title: str) -> Figure:
    """The overview, or the one part of it that `kind` names. `wanted` are numbers of frames."""
    frames, aspect = _shown_frames(scene, wanted)
    height = float(np.clip(WIDTH / len(frames) / aspect, 0.9, 1.5))
    images = Row([partial(strips.image_strip, scene=scene, rows=frames)], height, below=0.14)
    shapes: list[Row] = []
    if scene.cameras is not None:
        shapes = [Row([partial(strips.rigid_view, scene=scene, side=i) for i in range(3)], 2.3)]
    elif scene.shapes is not None:
        strip = partial(strips.shape_strip, scene=scene, rows=frames)
        shapes = [Row([partial(strip, side=side)], height) for side in (0, 1)]

    def chart(draw: Callable[[Axes, Scene], None], needs: object) -> list[Callable[[Axes], None]]:
        return [] if needs is None else [lambda axes: draw(axes, scene)]

    error = chart(charts.error_chart, scene.errors)
    uncertainty = chart(charts.uncertainty_chart, scene.uncertainty)
    fit = [] if _fits_exactly(scene) else chart(charts.reprojection_chart, scene.reprojection)
    stages = charts.with_history(scene.stages)
    progress = [partial(charts.convergence_chart, stages=stages)] if stages else []
    if scene.reprojection is None:
        gaps = np.isnan(scene.tracks).any() or None
        plain = chart(charts.trails_chart, scene) + chart(charts.visibility_chart, gaps)
        summary = chart_row(plain, 2.0, left=0.85 if gaps else 0)
    else:
        summary = chart_row([*error, *fit, *uncertainty, *progress])

    rows = {
        "overview": [*shapes, images, summary] if len(shapes) == 1 else [images, *shapes, summary],
        "shapes": shapes,
        "reprojection": [images, chart_row(fit)],
        "error": [chart_row(error, 1.5)] if error else [],
        "uncertainty": [chart_row(uncertainty, 2.4, left=0.85)] if uncertainty else [],
        "convergence": convergence_rows(stages),
    }[kind]
    if not rows:
        raise InputError(_NEEDS[kind])
    return compose(rows, title if kind == "overview" else "", "; ".join(scene.remarks))


def _fits_exactly(scene: Scene) -> bool:
    """A method may keep the tracks as they are, and then there is only rounding to chart."""
    if scene.reprojection is None:
        return False
    low, high = marks.bounds(scene.tracks)
    return reprojection(scene.reprojection, scene.tracks) < 1e-9 * (high - low).max()


def _shown_frames(scene: Scene, wanted: Sequence[int]) -> tuple[Array, float]:
    """The rows of the scene to draw, and the width over the height of what they show."""
    usable = ~np.isnan(scene.tracks[..., 0]).all(axis=1)
    for shapes in (scene.shapes, scene.truth):
        if shapes is not None and scene.cameras is None:
            held = usable & ~np.isnan(shapes[..., 0]).all(axis=1)
            usable = held if held.any() else usable
    rows = np.flatnonzero(usable) if usable.any() else np.arange(len(scene.frames))
    boxes = np.array([marks.bounds(scene.tracks[i]) for i in rows[spread_indices(len(rows), 8)]])
    width, height = (boxes[:, 1] - boxes[:, 0]).max(axis=0)
    if wanted:
        rows = np.array([np.flatnonzero(scene.frames == number)[0] for number in wanted])
    else:
        rows = rows[
            spread_indices(len(rows), 8 if width < 0.6 * height else 6 if width < height else 5)
        ]
    return rows, width / height
