"""What the headings of a table's columns mean."""

import re
from typing import NamedTuple

from nrsfm.io.cells import without_unit

# Each role's headings in order of preference, in lower case and without punctuation.
_ROLES = {
    "frame": "frame frames frameidx frameindex frameid frameno framenumber fnum f image imageid "
    "img view viewid camera t time timestamp",
    "point": "point pointname pointid pointindex node nodename bodypart bodyparts part keypoint "
    "keypoints joint landmark marker feature featureid name label particle trackid track id p",
    "individual": "individual individuals animal subject person track trackid",
    "x": "x posx positionx xpos xpx",
    "y": "y posy positiony ypos ypx",
    "z": "z posz positionz zpos",
    "u": "u",
    "v": "v",
    "confidence": "confidence conf likelihood score probability weight visibility",
    "visible": "visible vis valid observed",
    "hidden": "occluded hidden missing",
    **{f"truth_{axis}": f"truth{axis} true{axis} gt{axis}" for axis in "xyz"},
}
_INDEX = {"", "index", "idx", "unnamed0", "row", "rowname", "sample", "sampleid", "date", "coords"}
_LABELS = _INDEX | {
    word
    for role in ("frame", "point", "individual")
    for word in _ROLES[role].split()
    if word not in ("f", "p")
}
_COORDINATES = {"x": "x", "y": "y", "z": "z", "u": "x", "v": "y"}
_COORDINATES |= dict.fromkeys([*_ROLES["confidence"].split(), "c", "p"], "confidence")
_ANY = "|".join(_COORDINATES)
_PATTERNS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?P<point>.*)[ _.:/-](?P<axis>{_ANY})",
        rf"(?P<axis>{_ANY})[ _.:/\[-](?P<point>.+?)\]?",
        rf"(?P<axis>{_ANY})(?P<point>\d*)",
        r"(?P<point>.+)(?P<axis>[xyz])",
    )
]


class Keypoint(NamedTuple):
    """What a column of a wide table holds. `axis` is x, y, z or confidence."""

    individual: str
    point: str
    axis: str


def is_label(heading: str) -> bool:
    """Whether a column with this heading names its rows, even if it holds numbers."""
    return _key(heading) in _LABELS


def is_index(heading: str) -> bool:
    return _key(heading) in _INDEX


def roles(headings: list[str]) -> dict[str, int]:
    """The column of each role that has one. No column serves two."""
    if {"x", "y", "X", "Y", "Z"} <= set(headings):
        headings = [f"truth_{h}" if h in ("X", "Y", "Z") else h for h in headings]
    columns = {_key(heading): index for index, heading in reversed(list(enumerate(headings)))}
    found: dict[str, int] = {}
    for role, words in _ROLES.items():
        if word := next((word for word in words.split() if word in columns), None):
            found[role] = columns.pop(word)
    return found


def keypoint_columns(header: list[list[str]]) -> dict[int, Keypoint]:
    """The columns that hold the coordinates or confidences of points, if any have x and y."""
    for depth in range(len(header), 1, -1):
        if found := _paired(_from_levels(header[:depth])):
            return found
    for row in reversed(header):
        for found in map(_paired, _from_patterns(row)):
            if len({key.point for key in found.values()}) > 1:
                return found
    return {}


def _from_levels(header: list[list[str]]) -> dict[int, Keypoint]:
    """DeepLabCut's rows: scorer, perhaps individuals, bodyparts, and coords."""
    has_individuals = len(header) > 3 or (len(header) == 3 and "individual" in roles(header[0]))
    individuals = _filled(header[-3]) if has_individuals else [""] * len(header[-1])
    cells = zip(individuals, _filled(header[-2]), header[-1], strict=True)
    return {
        index: Keypoint(individual, point, _COORDINATES[_key(axis)])
        for index, (individual, point, axis) in enumerate(cells)
        if _key(axis) in _COORDINATES
    }


def _from_patterns(row: list[str]) -> list[dict[int, Keypoint]]:
    """For each way to write `nose_x`, the columns written so."""
    texts = [without_unit(heading) for heading in row]
    readings = []
    for pattern in _PATTERNS:
        found: dict[int, Keypoint] = {}
        unnamed: dict[str, int] = {}
        for index, match in enumerate(map(pattern.fullmatch, texts)):
            if match and (axis := _COORDINATES.get(match["axis"].lower())):
                # Headings that just repeat x, y, x, y are numbered from 0.
                point = match["point"].strip()
                if not point:
                    unnamed[axis] = unnamed.get(axis, -1) + 1
                found[index] = Keypoint("", point or str(unnamed[axis]), axis)
        readings.append(found)
    return sorted(readings, key=len, reverse=True)


def _paired(columns: dict[int, Keypoint]) -> dict[int, Keypoint]:
    """The columns of the points that have an x or a y, if some have both."""
    xs, ys = ({key[:2] for key in columns.values() if key.axis == axis} for axis in "xy")
    located = xs | ys if len(xs & ys) > len(xs ^ ys) else set()
    return {index: key for index, key in columns.items() if key[:2] in located}


def _filled(row: list[str]) -> list[str]:
    """A spreadsheet saves a merged cell as its text, followed by empty cells."""
    filled: list[str] = []
    for cell in row:
        filled.append(cell or (filled[-1] if filled else ""))
    return filled


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", without_unit(heading).lower())
