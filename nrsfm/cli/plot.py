"""`nrsfm plot`."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from nrsfm.cli.console import show, tell
from nrsfm.cli.options import PATH, json_option, reading_options, tracker_options
from nrsfm.core.errors import InputError, blaming


@click.command("plot")
@click.argument("result", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    help="A .png, .pdf, .svg, .gif or .html file.  [default: NAME.png in the current folder]",
)
@click.option("--truth", type=PATH, help="Draw the true 3D points in this file underneath.")
@click.option(
    "--kind",
    default="overview",
    metavar="NAME",
    help="overview, or one part of it: shapes, reprojection, error, uncertainty, convergence.",
)
@click.option(
    "--frame",
    "frames",
    type=click.IntRange(min=0),
    multiple=True,
    metavar="N",
    help="Show this frame; may be repeated.  [default: a few, evenly spread]",
)
@click.option("--flip", is_flag=True, help="Turn the subject the other way up.")
@reading_options
@tracker_options
@json_option
def command(
    result: Path,
    output: Path | None,
    truth: Path | None,
    kind: str,
    frames: tuple[int, ...],
    flip: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Draw a result, a file of tracks or a matrix.

    --var and --layout apply to the truth when RESULT is a result of nrsfm.
    """
    from nrsfm import io
    from nrsfm.plotting.output import check_plot, save_plot

    output = output or Path(f"{result.stem}.png")
    check_plot(output, kind, frames)
    io.check_output(output, [result, truth])

    item: Any = None
    hints = {}
    with suppress(InputError):
        item, hints = io.load_result(result), {name: reading[name] for name in ("var", "layout")}
    if item is None:
        item = io.load(result, **reading)
        tell(item.notes)
    scene = io.load_truth(truth, **hints) if truth else None
    tell(scene.notes if scene else ())
    with blaming(result):
        save_plot(item, output, scene, title=result.name, kind=kind, frames=frames, flip=flip)
    show({"output": str(output)}, as_json)
