"""Long, or tidy, tables: one row for each point in each frame."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.poses.gathering import Poses, gather
from nrsfm.io.request import Request
from nrsfm.io.tables import headings, row_keys
from nrsfm.io.tables.row_keys import Roles
from nrsfm.io.tables.sheet import Sheet
from nrsfm.io.views import Views

_TRUTH = ("truth_x", "truth_y", "truth_z")


def find_roles(sheet: Sheet, request: Request) -> Roles | None:
    """The columns of frame, point, x, y and whatever else there is, if the table is long."""
    for row in sheet.header:
        roles = headings.roles(row, lambda column: _repeats(sheet, column))
        if not {"frame", "time"} & roles.keys() and "camera" in roles:
            roles["frame"] = roles.pop("camera")
        if {"x", "y"} <= roles.keys() or {"u", "v"} <= roles.keys():
            if "point" in roles and {"frame", "time"} & roles.keys():
                return roles
            if headings.keypoint_columns([row]):
                continue
            if not request.wants_matrix and (found := _roles_by_content(sheet, roles, request)):
                return found
            if request.want in ("tracks", "truth"):
                lacking = "frame" if "point" in roles else "point"
                raise InputError(f"has x and y, but no column of {lacking}s; head one '{lacking}'")
    is_open = request.want in ("tracks", "truth") and not headings.keypoint_columns(sheet.header)
    if not request.wants_matrix and (is_open or not sheet.header):
        return _roles_by_content(sheet, {}, request)
    return None


def read(sheet: Sheet, roles: Roles, request: Request) -> Tracks | Views:
    return row_keys.by_camera(
        sheet, roles, lambda rows, own: _read(sheet, dict(roles), rows, own), request
    )


def _read(sheet: Sheet, roles: Roles, rows: Array, request: Request) -> Tracks:
    remarks = ""
    places, names = row_keys.identities(sheet, roles["point"], rows)
    claimed = np.array([bool(name) for name in names])[places]
    if claimed.any() and not claimed.all():
        remarks += f"; left out {np.count_nonzero(~claimed)} rows that belong to no point"
        rows = rows[claimed]
    points, names = row_keys.positions(sheet, roles["point"], rows)
    clock = row_keys.clock_of(sheet, roles, rows)
    whose, individuals = np.zeros_like(rows), None
    if "individual" in roles:
        whose, individuals = row_keys.identities(sheet, roles["individual"], rows)
    numbers, frames = np.unique(clock.frames, return_inverse=True)
    keys = whose * len(numbers) + frames
    # Nameless bodies of one frame are told apart by their turns.
    turns = _turns(keys * len(names) + points)
    hidden, reasons = row_keys.hidden_rows(sheet, roles, rows)
    repeated = (turns > 0) & np.array([bool(name) for name in individuals or ["one"]])[whose]
    if repeated.any():
        if "position_t" not in "\n".join(sheet.header[0] if sheet.header else ()).lower():
            raise row_keys.duplicate(sheet, roles, rows[repeated.argmax()], "a point")
        # TrackMate gives both branches of a track that splits the same number.
        cells = keys * len(names) + points
        hidden |= np.isin(cells, cells[repeated])
        reasons.append("where a track splits")
        turns[:] = 0
    _, firsts, poses = np.unique(
        keys * (turns.max() + 1) + turns, return_index=True, return_inverse=True
    )
    request.budget.take("the table of frames by points", (len(firsts), len(names), 3))
    used = {roles[r] for r in roles.keys() - {*"xyzuv", *_TRUTH}}

    def gathered(*wanted: str) -> Array | None:
        if not set(wanted) <= roles.keys():
            return None
        used.update(columns := [roles[role] for role in wanted])
        grid = np.full((len(firsts), len(names), len(wanted)), np.nan)
        grid[poses, points] = sheet.values[rows[:, None], columns]
        return grid

    # Beside x, y and z, the columns u and v are the image. Without u, v is a visibility.
    coordinates = next(
        grid for axes in ("xyz", "xy", "uv") if (grid := gathered(*axes)) is not None
    )
    images = gathered("u", "v") if coordinates.shape[2] == 3 else None
    (coordinates if images is None else images)[poses[hidden], points[hidden]] = np.nan
    confidence = gathered("v" if {"u", "confidence"}.isdisjoint(roles) else "confidence")
    truth = gathered(*_TRUTH)
    is_3d = truth is not None or coordinates.shape[2] == 3
    unit = headings.length_unit(sheet.heading(roles.get("truth_z", roles.get("z", 0))))
    found = Poses(
        "a long table",
        coordinates,
        clock.frames[firsts],
        None if confidence is None else confidence[..., 0],
        individuals and [individuals[index] for index in whose[firsts]],
        noun="instance",
        is_numbered=clock.is_stated,
        names=None if names == [str(index) for index in range(len(names))] else names,
        reasons=reasons,
        images=images,
        truth=truth,
        known={"fps": clock.fps, "unit": unit if is_3d else None},
    )
    tracks = gather(found, request)
    request.notes[-1] += remarks + row_keys.left_out(sheet, used)
    return tracks


def _turns(keys: Array) -> Array:
    """How many times each key has come before."""
    order = np.argsort(keys, kind="stable")
    turns = np.empty_like(keys)
    turns[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return turns


def _repeats(sheet: Sheet, column: int) -> bool:
    """Whether a column can name points: not if it numbers the rows, as TrackMate's ID does."""
    cells = sheet.texts.get(column) or sheet.values[:, column].tolist()
    return 1 < len(set(cells)) < len(cells)


def _roles_by_content(sheet: Sheet, known: Roles, request: Request) -> Roles | None:
    """Rows of frame, point, x, y: two columns of names or indices that repeat, never together."""
    count, width = sheet.values.shape
    if count < 12 or width < 4 or (width > 5 and not known):
        return None
    rows = np.arange(count)
    free = [c for c in range(width) if c not in known.values()] if known else [0, 1]
    taken = [known[role] for role in ("frame", "time", "point") if role in known][-1:]
    keys: dict[int, Array] = {}
    for column in taken + free[:20]:
        values = sheet.values[:, column]
        if column in taken or np.isnan(values).all() or ((values >= 0) & (values % 1 == 0)).all():
            places, names = row_keys.positions(sheet, column, rows)
            keys |= {column: places} if 1 < len(names) <= count / 2 else {}
    if len(keys) < 2:
        return None
    first, second = list(keys)[:2]
    if _turns(keys[first] * count + keys[second]).any() or first not in (taken or keys):
        return None
    roles = dict(known or {"x": 2, "y": 3})
    if width == 5 and not known:
        fifth = sheet.values[:, 4]
        roles["z" if (fifth < 0).any() or (fifth > 2).any() else "confidence"] = 4
    xs = sheet.values[:, roles.get("x", roles.get("u", 2))]

    def step(frame: int, point: int) -> float:
        return float(np.nanmedian(np.abs(np.diff(xs[np.lexsort((keys[frame], keys[point]))]))))

    is_named = (
        np.isnan(sheet.values[:, first]).all() and not np.isnan(sheet.values[:, second]).all()
    )
    if "point" in known or (
        not taken and (is_named or 3 * step(second, first) < step(first, second))
    ):
        first, second = second, first
    titles = [row_keys.title(sheet, column) for column in (first, second)]
    request.notes.append("took the column {} for frames, and {} for points".format(*titles))
    return roles | {"point": second} | ({} if "time" in roles else {"frame": first})
