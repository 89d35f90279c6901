"""Hopkins155: homogeneous tracks `x` (normalized) and `y` (pixels), with motion labels `s`."""

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.io.assembly import assemble
from nrsfm.io.inference.choosing import numbers
from nrsfm.io.request import Request
from nrsfm.io.variables import Variables, is_numeric


def matches(variables: Variables, request: Request) -> bool:
    x, labels = variables.get("x"), variables.get("s")
    if not (is_numeric(x) and is_numeric(labels)) or request.var not in (None, "x", "y"):
        return False
    return x.ndim == 3 and x.shape[:2] == (3, labels.size)


def read(variables: Variables, request: Request) -> Tracks:
    """The pixels, if they are there. `K` only rescales the image, so it is no calibration."""
    has_pixels = np.shape(variables.get("y", ())) == variables["x"].shape
    name = request.var or ("y" if has_pixels else "x")
    points = numbers(variables, name).T
    tracks = assemble(points[..., :2] / points[..., 2:], f"{name} of a Hopkins155 file", request)
    if (motions := len(np.unique(variables["s"]))) > 1:
        request.add_clauses(f"s divides them into {motions} motions, which are taken together")
    return tracks
