"""Reading what is to be scored."""

from pathlib import Path
from typing import Any

import numpy as np

from nrsfm import io
from nrsfm.core.errors import InputError


def read_estimate(path: Path, truth: Path | None, var: str | None, layout: str | None) -> Any:
    """A result, or else Tracks whose `truth` holds the 3D shapes that the file has."""
    if (result := io.load_if_result(path)) is not None:
        return result
    shapes = io.load_truth(path, var=var, layout=layout)
    assert shapes.truth is not None
    # An input file would score its own truth, and get a perfect mark.
    seen = shapes.visible
    own_tracks = not np.array_equal(shapes.tracks[seen], shapes.truth[seen][:, :2])
    if var is None and (own_tracks or (truth and truth.exists() and truth.samefile(path))):
        raise InputError(
            f"{path}: holds tracks and their truth, not a result; run reconstruct on it first, "
            "or name estimated shapes with --var"
        )
    return shapes
