"""Long, or tidy, tables: one row for each point in each frame."""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.assembly import assemble
from nrsfm.io.individuals import point_names
from nrsfm.io.request import Request
from nrsfm.io.tables import headings
from nrsfm.io.tables.row_keys import check_unique, frame_positions, individual_rows, positions
from nrsfm.io.tables.sheet import Sheet


def find_roles(sheet: Sheet, request: Request) -> dict[str, int] | None:
    """The columns of frame, point, x, y and whatever else there is, if the table is long."""
    if not sheet.header and not request.wants_matrix:
        return _roles_without_header(sheet.values)
    for row in reversed(sheet.header):
        roles = headings.roles(row)
        if {"x", "y"} <= roles.keys() or {"u", "v"} <= roles.keys():
            if {"frame", "point"} <= roles.keys():
                return roles
            if request.want in ("tracks", "truth") and not headings.keypoint_columns([row]):
                lacking = "point" if "frame" in roles else "frame"
                raise InputError(f"has x and y, but no column of {lacking}s; head one '{lacking}'")
    return None


def read(sheet: Sheet, roles: dict[str, int], request: Request) -> Tracks:
    rows, individuals, chosen, whose = individual_rows(sheet, roles.get("individual"), request)
    frames, frame_count = frame_positions(sheet, roles["frame"], rows)
    points, names = positions(sheet, roles["point"], rows)
    points = individuals * len(names) + points
    shape = (frame_count, len(chosen) * len(names))
    request.budget.take("the table of frames by points", (*shape, 3))
    check_unique(sheet, roles["frame"], rows, frames * shape[1] + points, "a point")

    def gathered(*wanted: str) -> Array | None:
        if not set(wanted) <= roles.keys():
            return None
        grid = np.full((*shape, len(wanted)), np.nan)
        grid[frames, points] = sheet.values[:, [roles[role] for role in wanted]][rows]
        return grid

    # Beside x, y and z, the columns u and v are the image.
    options = (gathered(*axes) for axes in ("xyz", "xy", "uv"))
    coordinates = next(grid for grid in options if grid is not None)
    images = gathered("u", "v") if coordinates.shape[2] == 3 else None
    reasons = []
    for role, hiding in (("visible", 0), ("hidden", 1)):
        if (flags := gathered(role)) is not None:
            (coordinates if images is None else images)[flags[..., 0] == hiding] = np.nan
            reasons.append(f"by the column {sheet.heading(roles[role])}")
    confidence = gathered("confidence")
    confidence = None if confidence is None else confidence[..., 0]
    tracks = assemble(coordinates, f"{whose}a long table", request, reasons, confidence, images)
    truth = gathered("truth_x", "truth_y", "truth_z")
    is_numbered = len(chosen) == 1 and names == [str(index) for index in range(len(names))]
    return replace(
        tracks,
        truth=tracks.truth if truth is None else truth,
        point_names=None if is_numbered else point_names(chosen, names),
    )


def _roles_without_header(values: Array) -> dict[str, int] | None:
    """Bare rows of frame, point, x, y: two columns of indices that repeat, but never together."""
    if values.shape[1] != 4 or len(values) < 12:
        return None
    keys = values[:, :2]
    if not ((keys >= 0) & (keys % 1 == 0)).all() or len(np.unique(keys, axis=0)) < len(keys):
        return None
    if max(len(np.unique(column)) for column in keys.T) > len(keys) / 2:
        return None
    return {"frame": 0, "point": 1, "x": 2, "y": 3}
