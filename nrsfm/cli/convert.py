"""`nrsfm convert`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from nrsfm.cli.console import show, tell
from nrsfm.cli.options import PATH, json_option, reading_options, tracker_options


@click.command("convert")
@click.argument("source", metavar="IN", type=PATH)
@click.argument("output", metavar="OUT", type=PATH)
@reading_options
@tracker_options
@json_option
def command(source: Path, output: Path, as_json: bool, **flags: Any) -> None:
    """Write tracks, a matrix or a result in another format.

    OUT's extension names it: .h5, .mat or .npz, which keep everything, or .npy, .csv, .tsv,
    .txt, .ply or .colmap.
    """
    from nrsfm import io
    from nrsfm.api.jobs.inspection import extent
    from nrsfm.core.data import Tracks
    from nrsfm.core.results import Result
    from nrsfm.io.inference.choosing import is_estimate

    io.check_output(output, [source])
    stored = io.load(source, **flags)
    if isinstance(stored, Tracks) and stored.truth is not None and is_estimate(flags["var"] or ""):
        # Beside the file's own tracks, another method's shapes would pass for their truth.
        stored = replace(stored, tracks=stored.truth[..., :2], confidence=None)
    if not isinstance(stored, Result):
        tell(stored.notes)
        # How the old file was read says nothing about the new one.
        kept = tuple(note for note in stored.notes if not note.startswith(("read ", "--")))
        stored = replace(stored, notes=kept)
    io.save(stored, output)
    # The frames of a PLY export go into numbered files.
    written = output if output.exists() else output.with_stem(f"{output.stem}_*")
    show({"output": str(written), **extent(stored)}, as_json)
