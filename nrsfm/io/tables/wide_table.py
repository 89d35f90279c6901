"""Wide tables: one row for each frame, with columns such as nose_x, or DeepLabCut's levels."""

from dataclasses import replace

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Matrix, Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.assembly import assemble
from nrsfm.io.individuals import choose_individuals, point_names
from nrsfm.io.matrices import matrix_of
from nrsfm.io.request import Request
from nrsfm.io.tables import headings
from nrsfm.io.tables.headings import Keypoint
from nrsfm.io.tables.row_keys import check_unique, frame_positions, individual_rows
from nrsfm.io.tables.sheet import Sheet


def read(sheet: Sheet, columns: dict[int, Keypoint], request: Request) -> Tracks | Matrix:
    columns, whose = _chosen_columns(sheet, columns, request)
    names, places, scores = _by_point(columns)
    roles = headings.roles(["-" if i in columns else h for i, h in enumerate(sheet.header[-1])])
    # In a wide table, a column of tracks or names can only tell individuals apart.
    individual = roles.get("individual")
    if individual is None and "point" in roles and "track" in sheet.heading(roles["point"]).lower():
        individual = roles["point"]
    rows, individuals, chosen, row_whose = individual_rows(sheet, individual, request)
    frame_column = _frame_column(sheet, roles)
    frames, frame_count = np.arange(len(rows)), len(rows)
    if frame_column is not None and not (request.wants_matrix and len(chosen) == 1):
        frames, frame_count = frame_positions(sheet, frame_column, rows)
        check_unique(sheet, frame_column, rows, frames * len(chosen) + individuals, "an animal")
    request.budget.take("the table of frames by points", (frame_count, len(chosen), places.size))

    def gathered(wanted: Array) -> Array:
        grid = np.full((frame_count, len(chosen), *wanted.shape), np.nan)
        grid[frames, individuals] = sheet.values[np.ix_(rows, wanted.ravel())].reshape(
            -1, *wanted.shape
        )
        return grid.reshape(frame_count, -1, *wanted.shape[1:])

    is_deeplabcut = any(row[0].lower() == "bodyparts" for row in sheet.header)
    source = f"{whose or row_whose}a {'DeepLabCut' if is_deeplabcut else 'wide'} table"
    confidence = None if scores is None else gathered(scores)
    tracks = assemble(gathered(places), source, request, confidence=confidence)
    tracks = replace(tracks, point_names=point_names(chosen, names))
    if not request.wants_matrix or len(chosen) > 1:
        return tracks
    # A matrix keeps the table's own headings and row labels, to be written back under them.
    label = 0 if frame_column is None else frame_column
    labels = sheet.texts.get(label)
    return replace(
        matrix_of(tracks),
        column_names=tuple(map(sheet.heading, places.ravel())),
        row_names=(labels and tuple(labels[row] for row in rows)) or None,
        index_name=sheet.heading(label) if labels else "",
    )


def _chosen_columns(
    sheet: Sheet, columns: dict[int, Keypoint], request: Request
) -> tuple[dict[int, Keypoint], str]:
    """The columns of the chosen individuals."""
    names = list(dict.fromkeys(key.individual for key in columns.values()))

    def is_seen(index: int) -> bool:
        own = [
            c for c, key in columns.items() if key.individual == names[index] and key.axis == "x"
        ]
        return bool(np.nan_to_num(sheet.values[:, own]).any())

    chosen, whose = choose_individuals(names, is_seen, request)
    kept = {names[index] for index in chosen}
    return {c: key for c, key in columns.items() if key.individual in kept}, whose


def _by_point(columns: dict[int, Keypoint]) -> tuple[list[str], Array, Array | None]:
    """The points' names, their coordinates' columns (P, 2 or 3), and their confidences' (P,)."""
    several = len({key.individual for key in columns.values()}) > 1
    points: dict[str, dict[str, int]] = {}
    for column, key in columns.items():
        name = f"{key.individual}/{key.point}" if several else key.point
        if points.setdefault(name, {}).setdefault(key.axis, column) != column:
            raise InputError(f"has two columns for the {key.axis} of {name:.40}; rename one")
    for name, axes in points.items():
        if lacking := {"x", "y"} - axes.keys():
            raise InputError(f"has no column for the {lacking.pop()} of {name:.40}; add it")
    shared = set.intersection(*(set(axes) for axes in points.values()))
    places = np.array([[axes[a] for a in "xyz" if a in shared] for axes in points.values()])
    scores = [axes["confidence"] for axes in points.values()] if "confidence" in shared else None
    return list(points), places, None if scores is None else np.array(scores)


def _frame_column(sheet: Sheet, roles: dict[str, int]) -> int | None:
    """The column that numbers the frames. Without one, the rows are in order."""
    column = roles.get("frame", 0 if headings.is_index(sheet.header[-1][0]) else None)
    return None if column is None or np.isnan(sheet.values[:, column]).all() else column
