"""Matrices among named arrays, and the matrix that stands for tracks."""

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Matrix, Tracks
from nrsfm.core.errors import InputError
from nrsfm.io.assembly import gap_words
from nrsfm.io.inference.choosing import numbers
from nrsfm.io.inference.gaps import hide_marks
from nrsfm.io.inference.layouts import shape_text
from nrsfm.io.inference.masks import Marks, misfit
from nrsfm.io.request import Request
from nrsfm.io.variables import Variables


def read_matrix(variables: Variables, name: str, request: Request) -> Matrix:
    """A variable as it is stored, with its mask and weights."""
    values = numbers(variables, name)
    if values.ndim != 2 or values.size == 0:
        raise InputError(f"{name} is {shape_text(values.shape)}; give a matrix of rows and columns")
    marks = Marks.find(variables, name)
    for other, marked in (marks.masks | marks.weights).items():
        if marked.shape != values.shape:
            raise misfit(other, marked.shape, values.shape)
    reasons = marks.apply_as_stored(values, request.layout)
    return assemble_matrix(values, name, request, reasons, next(iter(marks.weights.values()), None))


def assemble_matrix(
    values: Array, name: str, request: Request, reasons: list[str], weights: Array | None = None
) -> Matrix:
    """A Matrix of floats, and the line that says how it was read.

    In a plain matrix -1 and 0 are ordinary values, unless the user says otherwise.
    """
    if not reasons or request.layout.gap is not None:
        reasons = [*reasons, *hide_marks(values, request.layout)]
    matrix = Matrix(values, weights=weights)
    hidden = gap_words(matrix.observed, reasons)
    request.notes.append(f"read {name} as a {shape_text(values.shape)} matrix, {hidden}")
    return matrix


def matrix_of(tracks: Tracks) -> Matrix:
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


def is_projection(tracks: Tracks) -> bool:
    """Whether the tracks say nothing that the truth does not: they are its x and y."""
    return tracks.truth is not None and np.array_equal(
        tracks.tracks, tracks.truth[..., :2], equal_nan=True
    )


def tracks_of(matrix: Matrix, values: Array) -> Tracks:
    """The inverse of `matrix_of`, for `values` of the matrix's shape."""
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
