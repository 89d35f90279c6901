"""What a table holds: tracks in long or wide form, bare numbers, or a labelled matrix."""

from dataclasses import replace

import numpy as np

from nrsfm.data import Matrix, Tracks
from nrsfm.errors import InputError
from nrsfm.io import long_table, wide_table
from nrsfm.io.headings import keypoint_columns
from nrsfm.io.layouts import Expectation, NotTracks
from nrsfm.io.matrices import assemble_matrix
from nrsfm.io.named_arrays import read_bare
from nrsfm.io.request import Request, listed
from nrsfm.io.sheet import Sheet


def read(sheet: Sheet, request: Request) -> Tracks | Matrix:
    if request.layout.order is None:
        if roles := long_table.find_roles(sheet, request):
            return long_table.read(sheet, roles, request)
        if columns := keypoint_columns(sheet.header):
            return wide_table.read(sheet, columns, request)
    is_labelled = bool(sheet.header or sheet.texts) and request.layout.order is None
    if (request.wants_matrix and not _lists_tracks(sheet, request)) or (
        is_labelled and request.want == "anything"
    ):
        return _matrix(sheet, request)
    try:
        return _track_text(sheet, request)
    except NotTracks:
        if request.want != "anything" or request.layout.order:
            raise
        return _matrix(sheet, request)


def _lists_tracks(sheet: Sheet, request: Request) -> bool:
    """Whether bare numbers have the mark of track text: pixels, and pairs of -1 for gaps."""
    if sheet.header or sheet.texts or request.layout.order or sheet.values.shape[1] % 2:
        return False
    marked = sheet.values == -1
    in_pairs = marked.any() and (marked[:, ::2] == marked[:, 1::2]).all()
    return bool(in_pairs and np.nanmax(sheet.values) > 10)


def _track_text(sheet: Sheet, request: Request) -> Tracks:
    """OpenCV's and Oxford's files have one track on each line, which may stop early."""
    values = np.delete(sheet.values, list(sheet.texts), axis=1)
    if len(sheet.widths) > 1:
        if any(width % 2 for width in sheet.widths):
            raise _uneven(sheet)
        order = request.layout.order or "interleaved-transposed"
        request.layout = replace(request.layout, order=order, size=2)
    return read_bare(values, "the table", request, Expectation("interleaved-transposed"))


def _matrix(sheet: Sheet, request: Request) -> Matrix:
    if len(sheet.widths) > 1:
        raise _uneven(sheet)
    words = [c for c in sheet.texts if c and np.isnan(sheet.values[:, c]).all()]
    words = [c for c in words if c not in sheet.blank]
    has_labels = 0 in sheet.texts
    kept = np.delete(np.arange(sheet.values.shape[1]), words + [0] * has_labels)
    if kept.size == 0:
        raise InputError("holds no columns of numbers; give a table of tracks, or a matrix")
    matrix = assemble_matrix(sheet.values[:, kept], "the table", request, [])
    if has_labels:
        request.notes[-1] += "; its first column names the rows"
    if words:
        names = [sheet.heading(column) or str(column + 1) for column in words]
        request.notes[-1] += f"; columns of text are left out: {listed(names)}"
    return replace(
        matrix,
        row_names=tuple(sheet.texts[0]) if has_labels else None,
        column_names=tuple(map(sheet.heading, kept)) if sheet.header else None,
        index_name=sheet.heading(0) if has_labels else "",
    )


def _uneven(sheet: Sheet) -> InputError:
    return InputError(
        f"its lines have from {min(sheet.widths)} to {max(sheet.widths)} values; write NaN for "
        "each gap, or copy the file again if it was cut off"
    )
