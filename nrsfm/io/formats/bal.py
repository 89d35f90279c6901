"""Bundle Adjustment in the Large: three counts, then rows of camera, point, x and y."""

import re

import numpy as np

from nrsfm.core.data import Tracks
from nrsfm.io.assembly import assemble
from nrsfm.io.request import Request

_START = re.compile(r"(\d+)[ \t]+(\d+)[ \t]+(\d+)[ \t]*\n\s*\d+[ \t]+\d+([ \t]+\S+){2}[ \t]*\n")


def matches(text: str, request: Request) -> bool:
    return bool(_START.match(text[:1000].lstrip()))


def read(text: str, request: Request) -> Tracks:
    """The observations. The cameras and points after them are only a starting guess."""
    first, _, rest = text.lstrip().partition("\n")
    cameras, points, count = map(int, first.split())
    request.budget.take("the table of cameras by points", (cameras, points, 2))
    values = np.fromstring(rest, sep=" ")
    if len(values) not in (4 * count, 4 * count + 9 * cameras + 3 * points):
        raise ValueError(f"the numbers do not match the {count} observations that line 1 declares")
    rows = values[: 4 * count].reshape(count, 4)
    indices = rows[:, :2]
    if not ((indices >= 0) & (indices < (cameras, points)) & (indices % 1 == 0)).all():
        raise ValueError("an observation's camera or point is out of range")
    tracks = np.full((cameras, points, 2), np.nan)
    tracks[tuple(indices.astype(np.int64).T)] = rows[:, 2:] * (1, -1)
    source = "a BAL file, with y negated to point down from the image centre"
    return assemble(tracks, source, request, ["not listed"])
