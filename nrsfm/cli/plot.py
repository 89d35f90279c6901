"""`nrsfm plot`."""

from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from nrsfm.cli.console import show, tell
from nrsfm.cli.options import (
    PATH,
    json_option,
    reading_options,
    tracker_options,
    unused_on_a_result,
)
from nrsfm.core.errors import InputError, blaming


@click.command("plot")
@click.argument("results", nargs=-1, required=True, type=PATH, metavar="RESULT...")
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
@click.option(
    "--label", "labels", multiple=True, metavar="TEXT", help="Of each RESULT.  [default: its name]"
)
@click.option("--flip", is_flag=True, help="Turn the subject the other way up.")
@reading_options
@tracker_options
@json_option
def command(
    results: tuple[Path, ...],
    output: Path | None,
    truth: Path | None,
    kind: str,
    frames: tuple[int, ...],
    labels: tuple[str, ...],
    flip: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Draw tracks, a matrix, or results side by side.

    --var and --layout apply to the truth when RESULT is a result of nrsfm.
    """
    from nrsfm import io
    from nrsfm.plotting.output import check_plot, save_plot

    results = tuple(dict.fromkeys(results))
    output = output or Path(f"{results[0].stem}.png" if len(results) == 1 else "comparison.png")
    check_plot(output, kind, frames, len(results))
    io.check_output(output, [*results, truth])
    if labels and not len(set(labels)) == len(labels) == len(results):
        raise InputError(
            f"give --label {len(results)} times, with a different text for each RESULT"
        )
    stems = [path.stem for path in results]
    names = labels or (stems if len(set(stems)) == len(stems) else list(map(str, results)))

    items: dict[str, Any] = {}
    hints = {name: reading[name] for name in ("var", "layout")}
    for name, path in zip(names, results, strict=True):
        items[name] = io.load_if_result(path)
        if items[name] is None:
            items[name], hints = io.load(path, **reading), {}
            tell(items[name].notes)
        else:
            tell(warnings=unused_on_a_result(reading))
    scene = io.load_truth(truth, **hints) if truth else None
    tell(scene.notes if scene else ())
    alone = len(results) == 1
    title = (labels or [results[0].name])[0] if alone else ""
    with blaming(results[0]) if alone else nullcontext():
        drawing = save_plot(items, output, scene, title=title, kind=kind, frames=frames, flip=flip)
    tell(drawing.notes)
    show({"output": str(output)}, as_json)
