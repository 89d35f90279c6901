"""Drawing a result or an input into a file, whose extension selects the format."""

from collections.abc import Sequence
from pathlib import Path

from nrsfm.core.data import Matrix, Tracks
from nrsfm.core.errors import InputError, suggestion
from nrsfm.core.results import Completion, Reconstruction
from nrsfm.io.atomic import replacing
from nrsfm.plotting.animation import save_gif
from nrsfm.plotting.matrices import matrix_figure
from nrsfm.plotting.page import page
from nrsfm.plotting.sheets import scene_figure
from nrsfm.plotting.staging import Budget, stage
from nrsfm.plotting.style import styled

KINDS = ("overview", "shapes", "reprojection", "error", "uncertainty", "convergence")
MOST_FRAMES = 12

_STILL = Budget(frames=2000, points=800, observations=1_000_000)
_MOVING = {
    ".gif": Budget(frames=150, points=500, observations=200_000),
    ".html": Budget(frames=3000, points=1000, observations=250_000),
}
# Without a date, the same result gives the same file.
_METADATA = {".png": {}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def check_plot(path: Path, kind: str = "overview", frames: Sequence[int] = ()) -> None:
    """Refuse what cannot be drawn, whatever the data."""
    suffix = path.suffix.lower()
    if suffix not in (*_METADATA, *_MOVING):
        raise InputError(f"{path}: not a picture's name; end it in .png, .pdf, .svg, .gif or .html")
    if kind not in KINDS:
        raise InputError(f"no kind of plot '{kind}'; {suggestion(kind, KINDS)}")
    if suffix in _MOVING and (kind != "overview" or frames):
        raise InputError(f"--kind and --frame are for still pictures; drop them for {suffix}")
    if len(frames) > MOST_FRAMES:
        raise InputError(f"a picture has room for {MOST_FRAMES} frames; give --frame less often")


def save_plot(
    item: Reconstruction | Completion | Tracks | Matrix,
    path: Path,
    truth: Tracks | None = None,
    *,
    title: str = "",
    kind: str = "overview",
    frames: Sequence[int] = (),
    flip: bool = False,
) -> None:
    """Draw `item`, over `truth` if there is any.

    `frames` are the numbers of those to show, and `flip` turns the picture upside down.
    """
    check_plot(path, kind, frames)
    suffix = path.suffix.lower()
    with styled():
        if isinstance(item, Completion | Matrix):
            if suffix in _MOVING or truth is not None or frames:
                raise InputError(
                    "holds a matrix, which has no frames or 3D truth; "
                    "write .png, .pdf or .svg, without --truth and --frame"
                )
            figure = matrix_figure(item, kind, title)
        else:
            scene = stage(item, truth, _MOVING.get(suffix, _STILL), flip, frames)
            if suffix in _MOVING:
                with replacing(path) as partial:
                    if suffix == ".gif":
                        save_gif(scene, partial)
                    else:
                        partial.write_text(page(scene, title), "utf-8", errors="replace")
                return
            figure = scene_figure(scene, kind, frames, title)
        with replacing(path) as partial:
            figure.savefig(partial, format=suffix[1:], dpi=200, metadata=_METADATA[suffix])
