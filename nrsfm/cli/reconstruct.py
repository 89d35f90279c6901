"""`nrsfm reconstruct`."""

import time
from pathlib import Path
from typing import Any

import click

from nrsfm.cli.console import progress_bars, show, tell
from nrsfm.cli.options import PATH, config_options, json_option, reading_options, tracker_options
from nrsfm.cli.plugins import plugin_option
from nrsfm.core.errors import blaming


@click.command("reconstruct")
@click.argument("tracks", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    help="Where to write the result; the extension selects the format. Without it, NAME_3d.h5 "
    "and a picture of it, NAME_3d.png, go into the current folder.",
)
@config_options
@plugin_option
@click.option("--known-cameras", is_flag=True, help="Use the rotations stored in the input.")
@click.option(
    "--intrinsics",
    metavar="FILE|F,CX,CY",
    help="Select a calibrated pinhole camera. `from-truth` fits one to a frame that has truth.",
)
@click.option("--frames", metavar="START:STOP:STEP", help="Take these frames, counted from 0.")
@click.option("--truth", type=PATH, help="Score against the 3D points in this file.")
@click.option("--skeleton", type=PATH, help="A YAML file of bones, their lengths and symmetry.")
@click.option("--prior", type=PATH, help="Apply the prior that an earlier result has learned.")
@click.option("--mirror", is_flag=True, help="Take the other of the two mirror-image solutions.")
@reading_options
@tracker_options
@json_option
def command(
    tracks: Path, output: Path | None, settings: tuple[str, ...], as_json: bool, **flags: Any
) -> None:
    """Turn 2D point tracks into 3D shapes and cameras."""
    from nrsfm import io
    from nrsfm.api.jobs import reconstruction as job
    from nrsfm.api.reconstruction import checked_config
    from nrsfm.core.results import Reconstruction

    options = job.Options(settings=io.parse_settings(settings), **flags)
    checked_config(options.config, options.settings)
    picture = None if output else Path(f"{tracks.stem}_3d.png")
    output = output or Path(f"{tracks.stem}_3d.h5")
    named = (options.config, options.intrinsics, options.truth, options.skeleton, options.prior)
    inputs = [tracks, *(Path(str(name)) for name in named if name)]
    io.check_output(output, inputs, Reconstruction)

    data = job.read(tracks, options)
    tell(data.notes)
    started = time.perf_counter()
    with progress_bars() as progress, blaming(tracks):
        result = job.solve(data, options, progress)
    seconds = time.perf_counter() - started
    tell(result.notes, result.warnings)
    scores = job.score(result, data, options)
    io.save(result, output)

    summary = {
        "output": str(output),
        "frames": data.frames,
        "points": data.points,
        "stages": ", ".join(stage.name for stage in result.stages),
        "converged": result.converged,
        "seconds": seconds,
        **scores,
    }
    if as_json:
        summary |= {"notes": [*data.notes, *result.notes], "warnings": result.warnings}
    elif picture:
        from nrsfm.plotting.output import save_plot

        drawn, truth = job.with_truth(result, data, options)
        save_plot(drawn, picture, truth, title=tracks.stem)
        summary["picture"] = str(picture)
    show(summary, as_json)
