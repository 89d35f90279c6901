"""`nrsfm learn`."""

import time
from pathlib import Path

import click

from nrsfm.cli.console import show, tell
from nrsfm.cli.options import PATH, json_option, reading_options
from nrsfm.cli.progress import showing_progress
from nrsfm.core.errors import blaming


@click.command("learn")
@click.argument("files", type=PATH, nargs=-1, required=True)
@click.option(
    "-o", "--output", type=PATH, default="prior.h5", help="The prior's file.  [default: prior.h5]"
)
@click.option("--up", metavar="x|y|z|-x|-y|-z", help="The vertical axis of the 3D points.")
@click.option(
    "--elevations",
    type=(float, float),
    metavar="LOW HIGH",
    help="Degrees by which later cameras will look down.  [default: -30 90]",
)
@click.option("--steps", type=int, help="Of training; 50 take about a second.  [default: 5000]")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Of the views.  [default: 0]")
@reading_options
@json_option
def command(
    files: tuple[Path, ...],
    output: Path,
    up: str | None,
    elevations: tuple[float, float] | None,
    steps: int | None,
    seed: int,
    var: str | None,
    layout: str | None,
    as_json: bool,
) -> None:
    """Learn a prior for one camera from 3D points."""
    from nrsfm import io
    from nrsfm.api import learning
    from nrsfm.core.data import Tracks
    from nrsfm.io import priors

    priors.check_extension(output)
    io.check_output(output, files)
    clips, warnings = [], []
    for path in files:
        source = priors.load_motion(path, var, layout)
        if isinstance(source, Tracks):
            tell(f"{path}: {line}" for line in source.notes)
        with blaming(path):
            clips += learning.clips_of(source)
        if objection := learning.objection_to(source):
            warnings.append(f"{path}: {objection}")
    tell(warnings=warnings)
    started = time.perf_counter()
    with showing_progress() as progress:
        steps = learning.STEPS if steps is None else steps
        prior = learning.learn_from(clips, up, elevations, steps, seed, progress)
    priors.save_prior(prior, output)

    notes, late = learning.messages_on(prior)
    tell(notes, late)
    summary = {"output": str(output), **prior.report, "seconds": time.perf_counter() - started}
    show(summary | {"notes": notes, "warnings": warnings + late} if as_json else summary, as_json)
