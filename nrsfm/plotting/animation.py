"""An animated GIF: the image beside the 3D scene from two sides."""

from collections.abc import Callable, Iterator
from itertools import combinations
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from nrsfm.plotting import marks
from nrsfm.plotting.scene import Scene
from nrsfm.plotting.style import ESTIMATE, FAINT, OUTLIER, TRUTH, place

_PANEL = 2.0
_DOTS_PER_INCH = 150

# Draws one row of the scene on its own axes.
_Painter = Callable[[int], None]


def save_gif(scene: Scene, path: Path) -> None:
    palette = _palette()
    first, *rest = (p.quantize(palette=palette, dither=Image.Dither.NONE) for p in _pictures(scene))
    milliseconds = int(np.clip(6000 / len(scene.frames), 60, 400))
    first.save(path, "GIF", save_all=True, append_images=rest, duration=milliseconds, loop=0)


def _palette() -> Image.Image:
    """Blends of the colours in use. One palette for all frames keeps them from flickering."""
    colours = [to_rgb(colour) for colour in ("white", "black", ESTIMATE, TRUTH, OUTLIER)]
    blends = [np.linspace(one, other, 25) for one, other in combinations(colours, 2)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.concatenate(blends)).astype(np.uint8).tobytes())
    return palette


def _pictures(scene: Scene) -> Iterator[Image.Image]:
    sides = [] if scene.shapes is None else [("3D", 25, 12), ("3D, turned 90°", 115, 12)]
    if scene.triangles is not None or scene.cameras is not None:
        sides = [("3D", 35, 20), ("3D, from above", 0, 70)]
    figure = Figure(figsize=(_PANEL * (1 + len(sides)), _PANEL + 0.52), dpi=_DOTS_PER_INCH)
    canvas = FigureCanvasAgg(figure)
    panels = [place(figure, _PANEL * i, 0.22, _PANEL, _PANEL) for i in range(1 + len(sides))]
    painters = [_image_painter(panels[0], scene)]
    for axes, (title, azimuth, elevation) in zip(panels[1:], sides, strict=True):
        axes.set_title(title, loc="center", y=1)
        painters.append(_shape_painter(axes, scene, azimuth, elevation))
    keys = ["tracks"] + [scene.shapes_name] * (scene.shapes is not None)
    keys += ["truth"] * (scene.truth is not None)
    keys += ["outlier"] * int(scene.outliers is not None and scene.outliers.any())
    if sides:
        handles = list(map(marks.key, keys))
        figure.legend(handles=handles, loc="lower right", ncols=len(keys), borderaxespad=0.6)
    figure.text(0.01, 0.02, "; ".join(scene.remarks), size=5, color=FAINT)
    caption = figure.text(0.01, 0.07, "", color=FAINT)

    # What never changes is drawn once.
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for row, number in enumerate(scene.frames):
        canvas.restore_region(background)
        caption.set_text(f"frame {number}")
        figure.draw_artist(caption)
        for axes, paint in zip(panels, painters, strict=True):
            paint(row)
            for artist in [a for a in axes.get_children() if a in (*axes.collections, *axes.lines)]:
                axes.draw_artist(artist)
                artist.remove()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _image_painter(axes: Axes, scene: Scene) -> _Painter:
    axes.set_title("image", loc="center", y=1)
    marks.frame_axes(axes, *marks.bounds(scene.tracks))
    return lambda row: marks.draw_images(axes, scene, np.array([row]), np.zeros((1, 2)))


def _shape_painter(axes: Axes, scene: Scene, azimuth: float, elevation: float) -> _Painter:
    assert scene.shapes is not None
    turn = marks.view(azimuth, elevation)
    shapes = scene.in_world(scene.shapes) @ turn
    truth = None if scene.truth is None else scene.in_world(scene.truth) @ turn
    cameras = None if scene.cameras is None else scene.cameras @ turn
    boxes = [marks.bounds(shapes, trim=0.05 if cameras is None else 1.0)]
    boxes += [marks.bounds(points) for points in (truth, cameras) if points is not None]
    marks.frame_axes(axes, *marks.bounds(np.array(boxes)))

    def paint(row: int) -> None:
        rows = [row if cameras is None else 0]
        marks.draw_shapes(axes, scene, shapes[rows], None if truth is None else truth[rows])
        if cameras is not None:
            marks.draw_cameras(axes, cameras, FAINT, 0.3)
            marks.draw_cameras(axes, cameras[[row]], OUTLIER, 1.0)

    return paint
