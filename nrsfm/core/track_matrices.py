"""Tracks as a matrix with one row for each frame, and back."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Matrix, Tracks, is_projection
from nrsfm.core.errors import InputError


def tracks_as_matrix(tracks: Tracks) -> Matrix:
    """One row for each frame. Tracks that are only the x and y of 3D points give those points."""
    points = tracks.tracks
    if tracks.truth is not None and is_projection(tracks):
        points = tracks.truth
    size = points.shape[2]
    weights = None if tracks.confidence is None else np.repeat(tracks.confidence, size, axis=1)
    names, numbers = tracks.point_names, tracks.frame_numbers
    is_counted = np.array_equal(numbers, np.arange(tracks.frames))
    return Matrix(
        points.reshape(tracks.frames, -1),
        weights=None if weights is None else np.nan_to_num(weights),
        column_names=names and tuple(f"{name}_{axis}" for name in names for axis in "xyz"[:size]),
        row_names=None if is_counted else tuple(map(str, numbers.tolist())),
        index_name="" if is_counted else "frame",
        point_size=size,
        notes=tracks.notes,
    )


def matrix_as_tracks(matrix: Matrix, values: Array) -> Tracks:
    """The inverse of `tracks_as_matrix`, for `values` of the matrix's shape."""
    size = matrix.point_size
    if size is None:
        raise InputError("holds a plain matrix, not tracks; give a file of tracks")
    points = values.reshape(len(values), -1, size)
    headings = matrix.column_names
    return Tracks(
        points[..., :2],
        truth=points if size == 3 else None,
        point_names=headings and tuple(_point_name(heading) for heading in headings[::size]),
        frame_indices=_frame_numbers(matrix),
    )


def _frame_numbers(matrix: Matrix) -> Array | None:
    """The rows' names, if they are rising whole numbers and no times."""
    names = matrix.row_names or ()
    if "time" in matrix.index_name.lower() or not all(n.isdecimal() and len(n) < 16 for n in names):
        return None
    numbers = np.array(list(map(int, names)))
    return numbers if names and (np.diff(numbers) > 0).all() else None


def _point_name(heading: str) -> str:
    """The name in `nose_x`, or in DeepLabCut's heading of several rows."""
    if "\n" in heading:
        return heading.split("\n")[-2]
    return heading[:-2] if heading[-2:].lower() in ("_x", ".x", " x") else heading
